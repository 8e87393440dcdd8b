"""`read_table`: a file of any ordinary kind, as a table."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from numbers import Real
from typing import Any, Literal

import pandas as pd

from bayes_cq.data.tables.cells import Spelling, type_columns
from bayes_cq.data.tables.columns import label_text
from bayes_cq.data.tables.curve_names import with_curve_units
from bayes_cq.data.tables.dates import find_times, read_timestamps
from bayes_cq.data.tables.decoding import decode_text
from bayes_cq.data.tables.delimited import split_cells
from bayes_cq.data.tables.layout import find_layout
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.sources import STANDARD_INPUT, read_bytes
from bayes_cq.data.tables.summary_rows import count_summaries, labelled_as_summaries
from bayes_cq.data.tables.typed_formats import read_typed
from bayes_cq.data.tables.workbooks import is_workbook, read_sheet
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.errors import DataWarning, OptionError, warn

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
        Needed only for a workbook with several tables.
    dates : str or list of str
        Columns to read as dates or timestamps, in the local time that they show.
        ``"date+time"`` or ``"year+month+day"`` joins columns into a new one of that name.
    dayfirst : bool, optional
        How to read dates such as 1/2/2024, where their column does not settle it.
    na : list of numbers or str
        More codes for a missing cell, such as ``[-9999, "lost"]``.
    transpose : bool
        Whether the file has a column for each subject, and the names down its first column.

    Returns
    -------
    DataFrame
        With any row of units in ``attrs["units"]``.

    Examples
    --------
    >>> _ = (folder / "sows.csv").write_text("Trial 3\\nsow;intake\\n007;5,25\\n012;-99\\n")
    >>> cq.read_table(folder / "sows.csv", na=[-99])
       sow  intake
    0  007    5.25
    1  012     NaN
    """
    table = read_with_line_numbers(path, encoding, separator, decimal, sheet, na, transpose)
    for name in [dates] if isinstance(dates, str) else dates:
        column = find_times(table, name, dayfirst)
        table[column.name] = read_timestamps(column, dayfirst)[0]
    return table.reset_index(drop=True)


def read_with_line_numbers(
    path: str | os.PathLike[str],
    encoding: str | None,
    separator: str | None,
    decimal: str | None,
    sheet: str | None,
    na: Any = (),
    transpose: bool = False,
) -> pd.DataFrame:
    """The file's table, indexed by line so that errors can point into the file."""
    check_choice("decimal", decimal, (".", ",", None))
    words, codes = _missing_codes(na)
    name, content = "standard input" if path == STANDARD_INPUT else str(path), read_bytes(path)
    if (table := read_typed(content, name)) is not None:
        if transpose:
            raise OptionError(f"transpose is for text and workbooks, and {name} is neither.")
        return _without_codes(table.mask(table.isin(words)) if words else table, codes)

    notes: list[str] = []
    if is_workbook(content):
        cells, usual, row_names = read_sheet(content, sheet, name, notes), ".", False
    else:
        text = decode_text(content, encoding, name)
        cells, separator = split_cells(text, separator, name)
        # With bare names and commas, a cell too many is more likely a stray decimal comma.
        usual, row_names = (
            _USUAL_DECIMAL.get(separator, ""),
            separator in " \t" or text.startswith('"'),
        )
    layout = find_layout(cells, name, transpose, row_names)
    notes += layout.notes
    typed = partial(
        type_columns, names=layout.names, spelling=Spelling(decimal, usual or None, words)
    )

    body, labels = layout.body, labelled_as_summaries(layout.body)
    table = typed(body[: len(body) - len(labels)])
    if labels:
        count = count_summaries(labels, body[-len(labels) :], table, name)
        table = table if count == len(labels) else typed(body[: len(body) - count])
        if count:
            lines = name_rows(pd.Index(body.lines[-count:], name="line"))
            notes.append(f"the summaries ({', '.join(labels[-count:])}) on {lines} are left out")
    if notes:
        warn(f"In {name}, {'; '.join(notes)}.", DataWarning)
    table = _without_codes(table.rename_axis("column") if transpose else table, codes)
    if layout.units:
        table.attrs["units"] = with_curve_units(layout.units)
    return table


def _missing_codes(na: Any) -> tuple[tuple[str, ...], list[float]]:
    """The codes that are words, and those that are numbers, however the file spells them."""
    codes = list(na) if isinstance(na, Iterable) and not isinstance(na, str) else [na]
    if not all(isinstance(code, str | Real) for code in codes):
        raise OptionError(f"na must be a list of numbers or words, as in [-9999]; got {na!r}.")
    numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna()
    return tuple(label_text(code) or "" for code in codes), numbers.tolist()


def _without_codes(table: pd.DataFrame, codes: list[float]) -> pd.DataFrame:
    if (
        not codes
        or not (found := table.isin(codes).to_numpy() & [t.kind != "b" for t in table.dtypes]).any()
    ):
        return table
    return table.mask(found)
