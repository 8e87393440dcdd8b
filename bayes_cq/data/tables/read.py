"""Read a CSV, TSV, xlsx or Parquet file as a table."""

import io
import os
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from bayes_cq.data.tables.cells import type_columns
from bayes_cq.data.tables.columns import find_column
from bayes_cq.data.tables.dates import read_timestamps
from bayes_cq.data.tables.delimited import Row, decode_text, split_rows
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.errors import DataWarning, FileError, warn
from bayes_cq.support.wording import listing, suggestion

_USUAL_DECIMAL = {",": ".", "\t": ".", "|": ".", ";": ","}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    dates: str | Sequence[str] = (),
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet file, however it was saved. The command line does the same.

    Titles above the header, empty rows and stray spaces are passed over. ``NA``, ``NaN``, ``n/a``,
    ``.`` and empty cells are missing. Codes such as ``007`` stay text. Where a file could be read
    in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : path
    encoding, separator, decimal : str, optional
        Detected unless given. A guessed code page is announced in a warning.
    sheet : str, optional
        Needed only for a workbook with several tables.
    dates : str or list of str
        Columns to read as dates or timestamps, in the local time that they show.
    dayfirst : bool, optional
        How to read dates such as 1/2/2024, where their column does not settle it.

    Examples
    --------
    >>> _ = (folder / "sows.csv").write_text("Trial 3\\nsow;intake\\n007;5,25\\n012;n/a\\n")
    >>> cq.read_table(folder / "sows.csv")
       sow  intake
    0  007    5.25
    1  012     NaN
    """
    check_choice("decimal", decimal, (".", ",", None))
    table = read_with_line_numbers(path, encoding, separator, decimal, sheet)
    for name in [dates] if isinstance(dates, str) else dates:
        column = find_column(table, name)
        table[column.name] = read_timestamps(column, dayfirst)[0]
    return table.reset_index(drop=True)


def read_with_line_numbers(
    path: str | os.PathLike[str],
    encoding: str | None,
    separator: str | None,
    decimal: str | None,
    sheet: str | None,
) -> pd.DataFrame:
    """The file's table, indexed by line so that errors can point into the file."""
    name = str(path)
    try:
        content = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    if content.startswith(b"PAR1"):
        return _read_parquet(content, name)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(f"{name} is an old or locked Excel workbook. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return type_columns(_under_header(_sheet_rows(content, sheet, name), name), decimal, ".")
    rows, separator = split_rows(decode_text(content, encoding, name), separator, name)
    return type_columns(_under_header(rows, name), decimal, _USUAL_DECIMAL.get(separator))


def _read_parquet(content: bytes, name: str) -> pd.DataFrame:
    try:
        table = pd.read_parquet(io.BytesIO(content))
    except (OSError, ValueError) as error:
        raise FileError(f"{name} is a damaged Parquet file. Export it again.") from error
    table = table.reset_index(drop=not any(table.index.names))
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))


def _sheet_rows(content: bytes, sheet: str | None, name: str) -> list[Row]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except (OSError, KeyError, ValueError, SyntaxError, zipfile.BadZipFile) as error:
        raise FileError(f"{name} is not a readable xlsx workbook. Save it again.") from error
    sheets = {}
    for page in book.worksheets:
        cells = ([_cell_text(value) for value in row] for row in page.iter_rows(values_only=True))
        sheets[page.title] = [(line, row) for line, row in enumerate(cells, 1) if any(row)]
    if sheet is not None:
        if sheet not in sheets:
            raise FileError(f"{name} has no sheet {sheet!r}. {suggestion(sheet, sheets)}")
        return sheets[sheet]
    tables = [title for title, rows in sheets.items() if len(rows) > 1]
    # A sheet of notes has one column.
    tables = [t for t in tables if any(sum(map(bool, row)) > 1 for _, row in sheets[t])] or tables
    if len(tables) > 1:
        raise FileError(
            f"{name} has the sheets {listing(tables)}. Choose one with the sheet option."
        )
    return sheets[tables[0]] if tables else []


def _cell_text(value: object) -> str:
    # An exponent keeps a true number from being taken for one with a thousands mark.
    if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", repr(value)):
        return f"{value!r}e0"
    return "" if value is None else str(value).strip()


def _under_header(rows: list[Row], name: str) -> pd.DataFrame:
    """Skip any title, and put the remaining rows under the row of names."""
    if len(rows) < 2:
        raise FileError(f"{name} has no data. It needs a row of column names, then the rows.")
    start = _header_position(rows)
    header, body = rows[start][1], rows[start + 1 :]
    if not body:
        raise FileError(f"{name} has no rows under its column names, on line {rows[start][0]}.")
    width = max(place for place, cell in enumerate(header, 1) if cell)
    for line, cells in body:
        if any(cells[len(header) :]):
            raise FileError(
                f"Line {line} of {name} has {len(cells)} cells under {len(header)} names. Quote "
                "cells that hold the separator, or set the separator option."
            )
    line, last = body[-1]
    if next(cell for cell in last if cell).casefold().rstrip(":") in ("total", "totals", "sum"):
        raise FileError(f"Line {line} of {name} is a row of totals, not a subject. Remove it.")
    if short := [line for line, cells in body if len(cells) < width]:
        warn(
            f"Lines {listing(short)} of {name} end early; their last cells are missing.",
            DataWarning,
        )
    padded = [(cells + [""] * width)[:width] for _, cells in body]
    index = pd.Index([line for line, _ in body], name="line")
    return pd.DataFrame(padded, index=index, columns=header[:width], dtype="str")


def _header_position(rows: list[Row]) -> int:
    """The first row that is about as full as the table's rows are."""
    filled = [sum(map(bool, cells)) for _, cells in rows[:200]]
    usual = max(Counter(filled).items(), key=lambda item: (item[1], item[0]))[0]
    for position, (_, cells) in enumerate(rows[:200]):
        # An exported index has an empty name.
        full = filled[position] + (not cells[0] and usual > 1) >= usual
        if full and not cells[0].startswith("# "):
            words = [p for p in range(position + 1) if filled[p] > usual / 2 and _is_names(rows[p])]
            return words[-1] if words else position
    return 0


def _is_names(row: Row) -> bool:
    return not any(re.fullmatch(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?", cell) for cell in row[1])
