"""The errors and warnings of bayes_cq, and helpers that word them."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np


class BayesCQError(ValueError):
    """Base of every error that bad input causes.

    Examples
    --------
    >>> try:
    ...     cq.Model("no response")
    ... except cq.BayesCQError as error:
    ...     print(type(error).__name__)
    FormulaError
    """


class FormulaError(BayesCQError):
    """A formula cannot be read, or asks for something that does not exist."""


class DataError(BayesCQError):
    """A table, a column or a set of curves cannot be used as it is."""


class OptionError(BayesCQError):
    """An argument is outside its valid range."""


class FileError(BayesCQError):
    """A table or a saved fit cannot be read or written."""


class BayesCQWarning(UserWarning):
    """Base of every warning of bayes_cq.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", cq.BayesCQWarning)
    """


class ConvergenceWarning(BayesCQWarning):
    """The optimiser or the sampler did not settle, so the results may be wrong."""


class CalibrationWarning(BayesCQWarning):
    """The bands are expected to cover less often than their level says."""


class ExtrapolationWarning(BayesCQWarning):
    """A result lies beyond what the training data covered."""


class IdentifiabilityWarning(BayesCQWarning):
    """The data leave part of an effect to the prior."""


class DataWarning(BayesCQWarning):
    """Something in the data was handled in a way that the user should know of."""


_collected: ContextVar[list[tuple[type[BayesCQWarning], str]] | None] = ContextVar(
    "collected", default=None
)


@contextmanager
def collected_warnings() -> Iterator[list[tuple[type[BayesCQWarning], str]]]:
    """Gather our warnings in a list. Unlike ``catch_warnings``, this is safe among threads."""
    caught: list[tuple[type[BayesCQWarning], str]] = []
    token = _collected.set(caught)
    try:
        yield caught
    finally:
        _collected.reset(token)


def warn(message: str, category: type[BayesCQWarning]) -> None:
    """Warn at the first line of the stack that lies outside this package."""
    if (caught := _collected.get()) is not None:
        caught.append((category, message))
        return
    package = Path(__file__).parent
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[Any], most: int = 6) -> str:
    """The first few items, quoted where they are text, and a count of the rest."""
    every = list(items)
    shown = ", ".join(repr(str(i)) if isinstance(i, str) else str(i) for i in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most} more"


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A closing sentence that offers the nearest valid name, or lists them."""
    names = list(valid)
    if nearest := difflib.get_close_matches(name, names, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from {listing(names, 12)}."


def check_choice(name: str, value: Any, valid: Collection[str | None]) -> None:
    """Refuse an argument that is not one of the ``valid`` words."""
    if not (isinstance(value, str | None) and value in valid):
        raise OptionError(f"{name} must be one of {listing(valid)}; got {value!r}.")


def check_positive(name: str, value: Any) -> float:
    """Refuse an argument that is not a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1e300:
        raise OptionError(f"{name} must be a positive number; got {value!r}.")
    return float(value)


def make_generator(seed: Any) -> np.random.Generator:
    """A generator from a ``seed`` argument."""
    if not isinstance(seed, np.random.Generator | None):
        check_count("seed", seed, 0, 2**128)
    return np.random.default_rng(seed)


def check_count(name: str, value: Any, least: int, most: int) -> int:
    """Refuse an argument that is not a whole number from ``least`` to ``most``."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise OptionError(f"{name} must be a whole number from {least} to {most}; got {value!r}.")
    return int(value)
