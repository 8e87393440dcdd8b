"""The options that override the reader's guesses. `read_table` documents them."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    na: Any = ()
    transpose: bool = False
    header: int | None = None
    row_names: bool | None = None
    keep_rows: bool = False
