"""Column names and row labels, as people mean them and as messages show them."""

import unicodedata
from typing import Any

import pandas as pd

from bayes_cq.support.wording import listing


def plain(name: Any) -> str:
    """A column name without the differences that people do not mean: case, spaces, encoding."""
    return "_".join(unicodedata.normalize("NFKC", str(name)).casefold().removeprefix("# ").split())


def name_rows(index: pd.Index) -> str:
    """Rows by their index labels; a table read from a file has its line numbers there."""
    noun = index.name if index.name in ("line", "column") else "row"
    return f"{noun}{'s' if len(index) > 1 else ''} {listing(index)}"
