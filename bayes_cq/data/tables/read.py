"""`read_table`: a file of any ordinary kind, as a table."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import fields
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_cq.data.tables.cells import Spelling, type_columns
from bayes_cq.data.tables.columns import label_text
from bayes_cq.data.tables.curve_names import with_curve_units
from bayes_cq.data.tables.dates import find_times
from bayes_cq.data.tables.decoding import decode_text
from bayes_cq.data.tables.delimited import split_cells
from bayes_cq.data.tables.layout import LEFT_OUT, find_layout
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.options import ReadOptions
from bayes_cq.data.tables.sources import STANDARD_INPUT, read_bytes
from bayes_cq.data.tables.summary_rows import count_summaries, labelled_as_summaries
from bayes_cq.data.tables.times import Times
from bayes_cq.data.tables.typed_formats import read_typed
from bayes_cq.data.tables.variables import Request
from bayes_cq.data.tables.workbooks import is_workbook, read_sheet
from bayes_cq.support.arguments import check_choice, check_count
from bayes_cq.support.errors import DataWarning, FileError, OptionError, warn

_USUAL_DECIMAL = {",": ".", "\t": ".", "|": ".", " ": ".", ";": ","}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    dates: str | Sequence[str] = (),
    dayfirst: bool | None = None,
    na: float | str | Sequence[float | str] = (),
    transpose: bool = False,
    header: int | None = None,
    row_names: bool | None = None,
    keep_rows: bool = False,
) -> pd.DataFrame:
    """Read a table, however it was saved. The command line does the same.

    It reads delimited text, workbooks (xlsx, xls, ods), Parquet, Feather and Stata files, also
    compressed; and SPSS, SAS and R files with the ``stats`` extra. Titles, empty rows and stray
    spaces are passed over. ``NA``, ``NaN``, ``n/a``, ``.`` and empty cells are missing. Codes such
    as ``007`` stay text. One warning says what else was left out or guessed. Where a file could be
    read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : path
        The file, or ``"-"`` for standard input.
    encoding : str, optional
        Such as ``"cp1252"``. Detected unless given.
    separator : str, optional
        One character, ``"tab"`` or ``"space"``. Detected unless given.
    decimal : "." or ",", optional
        The decimal mark. Detected unless given.
    sheet : str, optional
        Needed only for a workbook with several tables, or an R file with several data frames.
    dates : str or list of str
        Columns to read as dates or timestamps, in the local time that they show, and with their
        zone if they have offsets.
        ``"date+time"`` or ``"year+month+day"`` joins columns into a new one of that name.
    dayfirst : bool, optional
        How to read dates such as 1/2/2024, where their column does not settle it.
    na : list of numbers or str
        More codes for a missing cell, such as ``[-9999, "lost"]``.
    transpose : bool
        Whether the file has a column for each subject, and the names down its first column.
    header : int, optional
        The line that holds the names, counted from 1. They are then taken exactly as typed. With 0
        there are none, and the columns are ``column_1`` and so on.
    row_names : bool, optional
        Where rows have a cell more than there are names: whether that is the first, as R writes
        it, or the last.
    keep_rows : bool
        Whether every line below the names is a subject, and none a comment, units, a summary or
        a note.

    Returns
    -------
    DataFrame
        With any units in ``attrs["units"]``, and any variable labels in ``attrs["labels"]``.

    Examples
    --------
    >>> _ = (folder / "sows.csv").write_text("Trial 3\\nsow;intake\\n007;5,25\\n012;-99\\n")
    >>> cq.read_table(folder / "sows.csv", na=[-99])
       sow  intake
    0  007    5.25
    1  012     NaN
    """
    given = locals()
    told = ReadOptions(**{field.name: given[field.name] for field in fields(ReadOptions)})
    table = read_with_line_numbers(path, told)
    for name in [dates] if isinstance(dates, str) else dates:
        column = find_times(table, name, dayfirst)
        table[column.name] = Times.of(column, dayfirst).column
    return table.reset_index(drop=True)


def read_with_line_numbers(path: str | os.PathLike[str], told: ReadOptions) -> pd.DataFrame:
    """The file's table, indexed by line so that errors can point into the file."""
    check_choice("decimal", told.decimal, (".", ",", None))
    if told.header is not None:
        check_count("header", told.header, 0, 10**9)
    words, codes = _missing_codes(told.na)
    name = "standard input" if path == STANDARD_INPUT else str(path)
    request = Request(name, told.encoding, told.sheet)
    try:
        if (table := read_typed(content := read_bytes(path), request)) is None:
            table = _from_cells(content, request, words, told)
        elif told.transpose:
            raise OptionError(f"transpose is for text and workbooks; {request.name} is neither.")
        elif words:
            table = table.mask(table.isin(words))
    except MemoryError:
        raise FileError(f"{request.name} is too large for the memory that is free.") from None
    if request.notes:
        warn(f"In {request.name}, {'; '.join(request.notes)}.", DataWarning)
    return _without_codes(table, codes)


def _from_cells(
    content: bytes, request: Request, words: tuple[str, ...], told: ReadOptions
) -> pd.DataFrame:
    name, notes = request.name, request.notes
    if is_workbook(content):
        cells = read_sheet(content, request.sheet, name, notes)
        usual, quoted, spaced = ".", False, False
    else:
        text = decode_text(content, request.encoding, name)
        cells, separator = split_cells(text, told.separator, name)
        # With bare names and commas, a cell too many is more likely a stray decimal comma.
        usual = _USUAL_DECIMAL.get(separator, "")
        quoted = text[:1] == '"'
        spaced = separator in " \t"
    layout = find_layout(cells, name, told, quoted, spaced)
    notes += layout.notes
    spelling = Spelling(told.decimal, usual or None, words)
    typed = partial(type_columns, names=layout.names, spelling=spelling)

    body, labels = layout.body, [] if told.keep_rows else labelled_as_summaries(layout.body)
    table = typed(body[: len(body) - len(labels)])
    if labels:
        count = count_summaries(labels, body[-len(labels) :], table, name)
        table = table if count == len(labels) else typed(body[: len(body) - count])
        if count:
            lines = name_rows(pd.Index(body.lines[-count:], name="line"))
            notes.append(f"the summaries ({', '.join(labels[-count:])}) on {lines} {LEFT_OUT}")
    if layout.units:
        table.attrs["units"] = with_curve_units(layout.units)
    return table.rename_axis("column") if told.transpose else table


def _missing_codes(na: Any) -> tuple[tuple[str, ...], list[float]]:
    """The codes that are words, and those that are numbers, however the file spells them."""
    codes = list(na) if isinstance(na, Iterable) and not isinstance(na, str) else [na]
    if not all(isinstance(code, str | Real) for code in codes):
        raise OptionError(f"na must be a list of numbers or words, as in [-9999]; got {na!r}.")
    numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna()
    return tuple(label_text(code) or "" for code in codes), numbers.tolist()


def _without_codes(table: pd.DataFrame, codes: list[float]) -> pd.DataFrame:
    if not codes:
        return table
    found = table.isin(codes).to_numpy() & [dtype.kind != "b" for dtype in table.dtypes]
    # Stata keeps most numbers in four bytes, where −999.9 is another number.
    for place in np.flatnonzero([dtype == np.float32 for dtype in table.dtypes]):
        found[:, place] = np.isin(table.iloc[:, place], np.array(codes, dtype=np.float32))
    return table.mask(found) if found.any() else table
