"""Read a sheet of an xlsx, xlsb, xls or ods workbook, keeping its numbers as numbers."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from bayes_cq.data.tables.sheet import Sheet
from bayes_cq.support.errors import FileError
from bayes_cq.support.wording import listing, suggestion

# In a sheet's XML: a formula whose value was never stored, or a cell that holds an error.
_HIDDEN_GAP = re.compile(rb"(?:</f>|<f\b[^>]*/>)(?:<v\s*/>|<v></v>)?</c>| t=\"e\"")
_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>(?!</c>)')
_EXTENT = re.compile(rb'<dimension ref="\w+:([A-Z]+)(\d+)"')
_MOST_EMPTY_PLACES = 10_000_000


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(content: bytes, title: str | None, name: str, notes: list[str]) -> Sheet:
    import python_calamine as calamine

    try:
        if content.startswith(b"PK"):
            _check_sheets(zipfile.ZipFile(io.BytesIO(content)), name, notes)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        about = {sheet.name: sheet for sheet in book.sheets_metadata}
        pages = [t for t, sheet in about.items() if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        if title is not None and title not in pages:
            if title in about:
                raise FileError(
                    f"The sheet {title!r} of {name} is a chart. {suggestion('', pages)}"
                )
            raise FileError(f"{name} has no sheet {title!r}. {suggestion(title, pages)}")
        sheets = {t: book.get_sheet_by_name(t) for t in (pages if title is None else [title])}
    except calamine.PasswordError:
        raise FileError(f"{name} is locked with a password. Save a copy without one.") from None
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise FileError(
            f"{name} is not a readable workbook ({error}). Save the table as xlsx or CSV."
        ) from None
    if title is None:
        hidden = {t for t in pages if about[t].visible != calamine.SheetVisibleEnum.Visible}
        title = _only_table(sheets, hidden, name, notes)
    if title is None:
        raise FileError(f"{name} has no data. It needs a row of column names, then the rows.")
    rows = sheets[title].to_python(skip_empty_area=False)
    _fill_merged(rows, sheets[title].merged_cell_ranges or [], notes)
    rows = [row if row.count("") < len(row) else [] for row in rows]
    cells = [cell for row in rows for cell in row]
    numbers = np.array([c if type(c) in (int, float) else np.nan for c in cells], dtype=float)
    text = pa.array([_as_text(cell) for cell in cells], pa.large_string())
    widths = np.array([len(row) for row in rows], dtype=int)
    return Sheet.of(text, widths, np.arange(1, len(rows) + 1), numbers)


def _only_table(
    sheets: Mapping[str, Any], hidden: set[str], name: str, notes: list[str]
) -> str | None:
    tables = [title for title, sheet in sheets.items() if sheet.height > 1]
    # A sheet of notes has one column.
    tables = [title for title in tables if sheets[title].width > 1] or tables
    shown = [title for title in tables if title not in hidden] or tables
    if len(shown) > 1:
        raise FileError(
            f"{name} has the sheets {listing(shown)}. Choose one with the sheet option."
        )
    if len(tables) > 1:
        notes.append(f"the sheet {shown[0]!r} is read, and the hidden ones are not")
    return shown[0] if shown else None


def _fill_merged(rows: list[list[Any]], ranges: list[Any], notes: list[str]) -> None:
    """A cell that is merged down a column stands for each of its rows."""
    tall = [
        (top, left, bottom)
        for (top, left), (bottom, right) in ranges
        if bottom > top and left == right
    ]
    first = next((number for number, row in enumerate(rows) if sum(c != "" for c in row) > 1), 0)
    # A name that is merged down over a second row of names is not a value.
    for top, left, bottom in (tall := [cells for cells in tall if first < cells[0] < len(rows)]):
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    if tall:
        notes.append(f"{len(tall)} merged cells fill the rows that they span")


def _check_sheets(archive: zipfile.ZipFile, name: str, notes: list[str]) -> None:
    """For two things that calamine does not report."""
    parts = (part for part in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part))
    has_gaps = False
    for sheet in map(archive.read, parts):
        has_gaps |= bool(_HIDDEN_GAP.search(sheet))
        # It holds a sheet as one rectangle, so a stray cell in a far corner would take gigabytes.
        most = max(_MOST_EMPTY_PLACES, len(sheet))
        if _places(_EXTENT.findall(sheet[:2000])) > most < _places(cells := _CELL.findall(sheet)):
            raise FileError(
                f"A sheet of {name} is nearly empty, but has stray cells as far as "
                f"{b''.join(cells[-1]).decode()}. Delete those."
            )
    if has_gaps:
        notes.append("cells with an error, or a formula that has no stored value, are missing")


def _places(cells: list[tuple[bytes, bytes]]) -> int:
    """In the rectangle that holds those columns and rows."""
    widths = (sum((c - 64) * 26**power for power, c in enumerate(own[::-1])) for own, _ in cells)
    return max(widths, default=0) * max((int(row) for _, row in cells), default=0)


def _as_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    if type(value) is datetime.date:
        return f"{value} 00:00:00"
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
