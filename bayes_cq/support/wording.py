"""Parts of error messages: lists of items, and the nearest valid name."""

import difflib
from collections.abc import Iterable
from typing import Any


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
