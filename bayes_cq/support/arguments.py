"""Refuse an argument of the wrong kind or size."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from bayes_cq.support.errors import OptionError
from bayes_cq.support.wording import listing, suggestion


def check_choice(name: str, value: Any, valid: Collection[str | None]) -> None:
    """Refuse an argument that is not one of the ``valid`` words."""
    if not (isinstance(value, str | None) and value in valid):
        raise OptionError(f"{name} must be one of {listing(valid)}; got {value!r}.")


def check_name(name: Any, valid: Collection[str], complaint: str) -> None:
    """Refuse a name that is not ``valid``, and offer the nearest. ``complaint`` has {} for it."""
    if not isinstance(name, str) or name not in valid:
        advice = suggestion(str(name), valid) if valid else "This model has none."
        raise OptionError(f"{complaint.format(repr(name))} {advice}")


def check_positive(name: str, value: Any) -> float:
    """Refuse an argument that is not a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1e300:
        raise OptionError(f"{name} must be a positive number; got {value!r}.")
    return float(value)


def check_count(name: str, value: Any, least: int, most: int) -> int:
    """Refuse an argument that is not a whole number from ``least`` to ``most``."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise OptionError(f"{name} must be a whole number from {least} to {most}; got {value!r}.")
    return int(value)
