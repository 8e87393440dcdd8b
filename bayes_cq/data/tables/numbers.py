"""Read a column as numbers, and tell a column of numbers in some disguise from one of labels."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.tables.columns import numpy_backed
from bayes_cq.data.tables.curve_names import clock_hours
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.spelling import MISSING_WORDS, is_unit
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.wording import listing

_FEW_LABELS = 12
_NUMBER_LIKE = re.compile(r"\d|inf", re.IGNORECASE)
# A number with something short around it: a limit's sign, a currency, a unit.
_DRESSED = (
    r"(?P<limit>[<>≤≥]=?)?\s*(?P<before>[$€£]?)\s?(?P<number>[-+]?(?:\d[\d.,\s]*)?\d)"
    r"\s*(?P<after>[^\d\s.,:/-]\S{0,7})?"
)
_DURATION = r"(?:(\d+) days?,? )?(\d+:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?\s*(?:[AaPp]\.?[Mm]\.?)?)"
#: The unit of durations and of times of day.
HOURS = "h"
# The usual codes for a reading that was not made.
_MISSING_CODE = r"-?9{3,}(?:\.9*0*)?|-99(?:\.9*0*)?|-?[67]999\.0|-32768\.0|(?:32767|65535)\.0"


def is_numeric(column: pd.Series) -> bool:
    """Whether a covariate holds numbers, perhaps with units or stray text, rather than labels."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if column.dtype.kind in "biufmMc":
        return True
    # A column of words, as most labels are, needs no closer look.
    distinct = column.dropna().unique()
    if len(distinct) and all(isinstance(c, str) and not _NUMBER_LIKE.search(c) for c in distinct):
        return False
    if holds_durations(column):
        return len(distinct) > _FEW_LABELS
    cells = column.dropna().astype(object).map(_strip)
    if not all(isinstance(cell, str) for cell in cells):
        cells = cells.map(str)
        return bool(
            (cells.str.fullmatch(_DRESSED) | pd.to_numeric(cells, errors="coerce").notna()).mean()
            > 0.5
        )
    text = cells.astype(str)
    many = text.nunique() > _FEW_LABELS
    if text.str.fullmatch(r"[-+]?\d+").all():
        return many and _is_padded(text, str(column.name))
    plain = pd.to_numeric(text, errors="coerce").notna()
    if plain.all():
        return many
    parts = text.str.extract(f"^{_DRESSED}$").fillna("")
    with_unit = (parts.before != "") | parts.after.map(is_unit)
    # Among few labels, "<3" or "2a" may well be a class, and so may "1m" beside "1f".
    one_suffix = parts.after.nunique() == 1
    dressed = (parts.number != "") & (
        (with_unit & (one_suffix or many)) | (many & (one_suffix | (parts.after == "")))
    )
    spaced = many & text.str.fullmatch(r"[-+]?\d[\d.,\s]*\s\S{1,4}")
    if (plain | dressed | spaced).mean() > 0.5:
        return True
    if plain.any() and (plain | (parts.limit != "")).all():
        warn(
            f"Column {str(column.name)!r} mixes numbers with limits such as "
            f"{text[~plain].iloc[0]!r}, and is read as labels. Write C({column.name}) if it is.",
            DataWarning,
        )
    return False


def holds_durations(column: pd.Series) -> bool:
    """Or times of day, such as 14:05 and 2:05 PM."""
    if column.dtype.kind != "O":
        return column.dtype.kind == "m"
    cells = (str(cell).strip() for cell in column.dropna().unique())
    found = (re.fullmatch(_DURATION, c) for c in cells if c.casefold() not in MISSING_WORDS)
    return bool(next(found, None)) and all(found)


def _in_hours(column: pd.Series) -> Array:
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(hours=1)).to_numpy()
    codes, distinct = pd.factorize(column)
    parts = (re.fullmatch(_DURATION, str(cell).strip()) for cell in distinct)
    hours = [24 * int(p[1] or 0) + clock_hours(p[2]) if p else np.nan for p in parts]
    return np.array([*hours, np.nan])[codes]


def _is_padded(digits: pd.Series, name: str) -> bool:
    """Digits kept as text, such as "007", are labels; but 098 beside 104 is a measurement."""
    zeros, values = digits.str.match(r"0\d"), np.unique(digits.astype(float))
    serial = values[0] <= 1 and np.ptp(values) < 1.5 * len(values)
    if not zeros.any() or zeros.all() or serial:
        return False
    warn(
        f"Column {name!r} has cells such as {digits[zeros].iloc[0]!r}, and is read as numbers. If "
        f"they are codes, write C({name}).",
        DataWarning,
    )
    return True


def read_numbers(column: pd.Series, label_hint: bool = False) -> Array:
    """A column as floats, NaN where a cell is missing. Text and infinities are refused."""
    name, column = str(column.name), numpy_backed(column)
    if holds_durations(column):
        return _in_hours(column)
    if column.dtype.kind in "Mc":
        raise DataError(
            f"Column {name!r} has type {column.dtype}. Convert it to plain numbers, such as days "
            "since a chosen start."
        )
    if column.dtype.kind not in "biuf":
        cells = column.astype(object).map(_strip)
        column = pd.to_numeric(cells, errors="coerce")
        if (unread := column.isna().to_numpy() & ~missing_cells(cells)).any():
            hint = f", or write C({name}) if the column holds labels" if label_hint else ""
            column = column.astype(float)
            column[unread] = _without_unit(cells[unread], name, hint, column.notna().any())
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if (infinite := np.isinf(values)).any():
        raise DataError(
            f"Column {name!r} is infinite in {name_rows(column.index[infinite])}. "
            "Correct or empty those cells."
        )
    return values


def _without_unit(cells: pd.Series, name: str, hint: str, some_bare: bool) -> Array:
    """The numbers in cells that all carry the same unit. Anything less plain is an error."""
    parts = cells.map(str).str.extract(f"^{_DRESSED}$").fillna("")
    units = parts.before + parts.after
    # "1,250 kg" could be read in two ways, and "9%" beside 0.08 too.
    simple = parts.number.str.fullmatch(r"[-+]?\d+(?:\.\d+|,\d\d?|,\d{4,})?")
    readable = simple & (parts.limit == "") & units.map(is_unit) & (units == units.mode()[0])
    if some_bare or not readable.all():
        text = cells if readable.all() else cells[~readable.to_numpy()]
        advice = f"Correct or empty those cells{hint}."
        if (parts.limit != "").any():
            advice = _LIMIT_ADVICE
        raise DataError(
            f"Column {name!r} should hold numbers but has {listing(text)} in "
            f"{name_rows(text.index)}. {advice}"
        )
    if hint:
        warn(
            f"Column {name!r} is read as numbers in {units.iloc[0]!r}. If it holds labels, write "
            f"C({name}).",
            DataWarning,
        )
    return parts.number.str.replace(",", ".").astype(float).to_numpy()


_LIMIT_ADVICE = (
    'A limit is not a value. In a response, write "<0.5" as 0.5, put "left" beside it in a new '
    'column and "none" in its other rows, and name that column in censored= (--censored). In a '
    "covariate, replace or empty those cells."
)


def check_missing_codes(name: str, values: Array, index: pd.Index, refuse: bool) -> None:
    """A logger's −9999 would pass for a reading. ``index`` labels the rows of ``values``."""
    if np.isnan(values).all():
        return
    for code in {float(np.nanmin(values)), float(np.nanmax(values))}:
        if not re.fullmatch(_MISSING_CODE, repr(code)):
            continue
        rest = values[(values != code) & ~np.isnan(values)]
        if len(rest) and max(rest.min() - code, code - rest.max()) > np.ptp(rest):
            rows = index[(values == code).reshape(len(index), -1).any(axis=1)]
            message = (
                f"{name!r} is {code:g} in {name_rows(rows)}, far from its other values. If that "
                f"stands for a missing cell, read the file with na=[{code:g}] (--na={code:g}), or "
                "replace it by NaN."
            )
            # Three nines alone are often a real value, such as a price or a dose.
            if refuse and code != 999:
                raise DataError(f"{message} If it is real, give the column in another unit.")
            warn(message, DataWarning)


def missing_cells(column: pd.Series) -> Array:
    """Which cells of a numeric column are empty, or spell that out."""
    if column.dtype.kind in "biufmMc":
        return column.isna().to_numpy()
    spelled = [isinstance(c, str) and c.strip().casefold() in MISSING_WORDS for c in column]
    return column.isna().to_numpy() | np.array(spelled, dtype=bool)


def _strip(cell: Any) -> Any:
    return cell.strip() if isinstance(cell, str) else cell
