"""Parts of error messages: lists of items, and the nearest valid name."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


def listing(items: Iterable[Any], most: int = 6) -> str:
    """The first few items, quoted where they are text, and a count of the rest."""
    every = list(items)
    shown = ", ".join(repr(str(i)) if isinstance(i, str) else str(i) for i in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most} more"


def printable(text: str) -> str:
    """With its control characters spelled out, since a terminal would obey them."""
    return re.sub(
        "[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda m: ascii(m[0])[1:-1], text
    )


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A closing sentence that offers the nearest valid name, or lists them."""
    names = list(valid)
    if nearest := difflib.get_close_matches(name, names, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from {listing(names, 12)}."


def alike(values: Sequence[float], signed: bool = False) -> list[str]:
    """An estimate and its band, to the same decimal: the second digit of the band's width."""
    finite = [value for value in values if np.isfinite(value)] or [0.0]
    size = np.ptp(finite) or max(map(abs, finite)) / 10 or 1.0
    decimals = max(1 - int(np.floor(np.log10(size))), 0)
    style = f"{'+' * signed}{f'z,.{decimals}f' if decimals < 8 and size < 1e9 else '.2e'}"
    return [f"{value:{style}}".replace("-", "−").replace("inf", "∞") for value in values]
