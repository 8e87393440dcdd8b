"""Read dates and timestamps in any ordinary spelling, without guessing at 1/2/2024.

A log has many stamps but few dates and few times of day, so each of those is parsed once.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_cq.data.tables.columns import find_column, label_text, matching_columns
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.numbers import missing_cells, read_numbers
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, OptionError, warn
from bayes_cq.support.wording import listing

_DAY_AND_MONTH = r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d),?(.*)$"
_DATE_LIKE = r"\d[./-]\d+[./-]\d|[A-Za-z]{3}.*\d{2}"
_DATE_THEN_CLOCK = r"^(?P<date>[^:]*[^:\sT,_])[\sT,_]+(?P<clock>\d\d?:\d\d.*)$"
_CLOCK = (
    r"^(?P<h>\d\d?):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[AaPp])\.?\s?[Mm]\.?)?"
    r"\s*(?P<zone>[A-Z]{1,5})?\s*(?:(?P<sign>[+-])(?P<oh>\d\d?):?(?P<om>\d\d)?)?$"
)
# Hours ahead of UTC. Other abbreviations, some of which name several zones, are taken as local.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_ZONES |= {"JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
#: Ways to count time: the range that means 1970 or 1990 to about 2100, seconds a unit, and zero.
_COUNTS = {
    "a spreadsheet's serial dates": (25_569, 73_000, 86_400, "1899-12-30"),
    "seconds since 1970": (6e8, 4e9, 1, "1970-01-01"),
    "milliseconds since 1970": (6e11, 4e12, 1e-3, "1970-01-01"),
}
# Dates that are written as one number.
_DIGITS = 19_000_101, 21_001_231
_PARTS = ("year", "month", "day", "hour", "minute", "second")


def holds_timestamps(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return column.dtype.kind == "M"
    return bool(column.dropna().head(20).map(str).str.contains(_DATE_LIKE).any())


def way_of_counting(column: pd.Series) -> str | None:
    """What a column of numbers would be as timestamps, if they lie in a likely range."""
    if column.dtype.kind not in "iuf" or column.isna().all():
        return None
    low, high = column.min(), column.max()
    return next((way for way, (a, b, *_) in _COUNTS.items() if a <= low and high <= b), None)


def find_times(table: pd.DataFrame, name: str | Sequence[str], dayfirst: bool | None) -> pd.Series:
    """A column, or one joined from a date and a time, or from a year, a month, a day and so on."""
    names = _split_at_plus(table, name) if isinstance(name, str) else list(name)
    parts, label = [find_column(table, part.strip()) for part in names], "+".join(names)
    if len(parts) == 1:
        return parts[0]
    if len(parts) == 2:
        days = parse_stamps(parts[0], dayfirst)[0].dt.floor("D")
        return (days + pd.to_timedelta(np.round(read_numbers(parts[1]) * 3600, 3), "s")).rename(
            label
        )
    if len(parts) > len(_PARTS):
        raise OptionError(f"{label!r} joins too many columns. The most are {listing(_PARTS)}.")
    pieces = pd.DataFrame(dict(zip(_PARTS, map(read_numbers, parts), strict=False)), table.index)
    stamps = pd.to_datetime(pieces.reset_index(drop=True), errors="coerce").set_axis(table.index)
    if len(wrong := table.index[stamps.isna() & pieces.notna().all(axis=1)]):
        raise DataError(
            f"{label!r} gives no date in {name_rows(wrong)}. Name the year, then the month and "
            "the day."
        )
    return stamps.rename(label)


def _split_at_plus(table: pd.DataFrame, text: str) -> list[str]:
    """A column's own name may hold a plus, as "Time, GMT+02:00" does."""
    pieces = text.split("+")
    starts = ("+".join(pieces[:count]) for count in range(len(pieces), 0, -1))
    first = next((name for name in starts if matching_columns(table, name)), pieces[0])
    return [first] if first == text else [first, *_split_at_plus(table, text[len(first) + 1 :])]


def parse_stamps(column: pd.Series, dayfirst: bool | None) -> tuple[pd.Series, Array, str | None]:
    """The clock times as they are written; their offsets in hours or NaN; and any zone's name."""
    if column.dtype.kind in "iuf":
        column = _from_numbers(column)
    if column.dtype.kind != "M":
        return *_from_text(column, dayfirst), None
    if (zone := column.dt.tz) is None:
        return column, np.full(len(column), np.nan), None
    # pandas 2 gives pytz's zones, and pandas 3 the standard library's.
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return column.dt.tz_localize(None), hours_ahead(column), name


def hours_ahead(stamps: pd.Series) -> Array:
    """Of UTC, for stamps with a zone."""
    ahead = stamps.dt.tz_localize(None) - stamps.dt.tz_convert(None)
    return (ahead / pd.Timedelta(hours=1)).to_numpy(float, copy=True)


def _from_numbers(column: pd.Series) -> pd.Series:
    name, numbers = str(column.name), column.astype(float)
    if numbers.dropna().between(*_DIGITS).all():
        return column.map(label_text, na_action="ignore").astype(object)
    if (way := way_of_counting(column)) is None:
        raise DataError(f"Column {name!r} holds numbers, not dates. Give it as dates.")
    *_, unit, zero = _COUNTS[way]
    seconds = (numbers * unit).round(3 if unit < 1 else 0)
    # Serial dates are often written to five decimals, which is only within half a second.
    if unit > 1 and not (abs(seconds - 60 * (seconds / 60).round()) > 5).any():
        seconds = 60 * (seconds / 60).round()
    stamps = (pd.Timestamp(zero) + pd.to_timedelta(seconds, "s")).dt.as_unit("us")
    warn(f"Column {name!r} is read as {way}, from {stamps.min()} to {stamps.max()}.", DataWarning)
    return stamps if unit > 1 else stamps.dt.tz_localize("UTC")


def _from_text(column: pd.Series, dayfirst: bool | None) -> tuple[pd.Series, Array]:
    """The clock times as they are written, and their offsets in hours or NaN."""
    is_text = pd.api.types.infer_dtype(column) == "string"
    text = pa.array(
        column if is_text else column.map(str, na_action="ignore").astype(object),
        pa.large_string(),
        from_pandas=True,
    )
    text = pc.utf8_trim_whitespace(
        text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    )
    with suppress(pa.ArrowInvalid):
        stamps = text.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
        return pd.Series(stamps, column.index, name=column.name), np.full(len(column), np.nan)

    parts = pc.extract_regex(text, _DATE_THEN_CLOCK)
    clocks = pc.struct_field(parts, "clock").fill_null("").dictionary_encode()
    seconds, offsets = (part[clocks.indices.to_numpy()] for part in _clocks(clocks.dictionary))
    # A stamp whose time is written in another way is parsed whole.
    dates = (
        pc.if_else(np.isnan(seconds), text, pc.struct_field(parts, "date"))
        .fill_null("")
        .dictionary_encode()
    )
    distinct = pd.Series(dates.dictionary.to_pylist(), dtype=object, name=column.name)
    codes = dates.indices.to_numpy()
    distinct = _year_first(distinct.mask(missing_cells(distinct)), dayfirst)
    days = _parse(distinct)
    if len(unread := column[(days.isna() & distinct.notna()).to_numpy()[codes]]):
        raise DataError(
            f"Column {str(column.name)!r} should hold dates but has {listing(unread, 3)} in "
            f"{name_rows(unread.index)}. Write them as 2024-03-31 14:05."
        )
    within = np.round(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
    stamps = days.dt.as_unit("us").to_numpy()[codes] + within
    return pd.Series(stamps, column.index, name=column.name), offsets


def _clocks(text: pa.Array) -> tuple[Array, Array]:
    """Seconds since midnight, up to 24:00, and hours ahead of UTC; NaN if unknown."""
    parts = pd.Series(text.to_pylist(), dtype=object).str.extract(_CLOCK)
    hours, minutes, zone_hours, zone_minutes = (
        parts[key].astype(float) for key in ("h", "m", "oh", "om")
    )
    within = 60 * minutes + parts.s.astype(object).str.replace(",", ".").astype(float).fillna(0)
    halves = parts.half.notna() & (hours <= 12)
    hours = hours.mask(halves, hours % 12 + 12 * parts.half.isin(["p", "P"]))
    seconds = (3600 * hours + within).where(lambda total: total <= 86_400)
    stated = (zone_hours + zone_minutes.fillna(0) / 60) * np.where(parts.sign == "-", -1, 1)
    offsets = stated.fillna(parts.zone.map(_ZONES).astype(float))
    return seconds.to_numpy(float), offsets.where(seconds.notna()).to_numpy(float)


def _year_first(text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Rewrite day/month/year and month/day/year, once the column has shown which it is."""
    parts = text.str.extract(_DAY_AND_MONTH)
    if not (found := parts[0].notna()).any():
        return text
    first, second, year = (pd.to_numeric(parts[place]) for place in range(3))
    if dayfirst is None:
        # Dates in a table lie near each other, so it is the year that changes least.
        if year.max() <= 31 and second.max() <= 12 and first.nunique() < year.nunique() / 2:
            raise DataError(
                f"Column {str(text.name)!r} may start with the year, as in "
                f"{text[found].iloc[0]!r}. Set dayfirst to True (--dayfirst) if that is the day, "
                "or write the year in full."
            )
        dayfirst = bool((first > 12).any())
        if dayfirst == (second > 12).any() and (unclear := found & (first != second)).any():
            how = (
                "mixes day-first and month-first dates"
                if dayfirst
                else "reads both day-first and month-first"
            )
            raise DataError(
                f"Column {str(text.name)!r} {how}, as in {text[unclear].iloc[0]!r}. Set dayfirst "
                "to True or False (--dayfirst or --no-dayfirst), or write the year first."
            )
    day, month = (parts[0], parts[1]) if dayfirst else (parts[1], parts[0])
    century = year.map(lambda number: "" if number > 99 else "20" if number < 69 else "19")
    return text.mask(
        found, century + parts[2] + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[3]
    )


def _parse(text: pd.Series) -> pd.Series:
    # An offset after a time with no colon, or after the year, is dropped: the time stays as shown.
    text = text.str.replace(
        r"((?:T\d{4,6}|:\d\d\s.*\d{4}))\s*(?:Z|[+-]\d\d:?\d\d)$", r"\1", regex=True
    )
    stamps = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    # Month names and AM or PM need the slow, lenient parser. It would take today for a missing
    # date, and would swap the day and month of an impossible one, so it gets neither.
    lenient = (
        stamps.isna()
        & text.str.contains(r"(?i)[a-z]{2}", na=False)
        & text.str.contains(r"\d.*[\s/.-].*\d", na=False)
    )
    if lenient.any():
        parsed = pd.to_datetime(text.where(lenient), format="mixed", errors="coerce", utc=True)
        stamps = parsed.where(lenient, stamps)
    return stamps.dt.tz_localize(None)


_WHOLE_DATE = (
    r"\s*(?:\d{4}[./-]\d\d?[./-]\d\d?|\d\d?[./-](?:\d\d?|[A-Za-z]{3})[./-](?:\d\d){1,2}"
    r"|\d\d?\.? [A-Za-z]{3,9} \d{4}|[A-Za-z]{3,9} \d\d?, \d{4})(?:[T ,].*)?"
)


def holds_dates(column: pd.Series) -> bool:
    """Whether most cells are dates, as a type or as text; or all are, as numbers like 20240301."""
    if column.dtype.kind in "iuf" and column.count() and column.dropna().between(*_DIGITS).all():
        digits = column.dropna().drop_duplicates().map(label_text)
        return bool(pd.to_datetime(digits, format="%Y%m%d", errors="coerce").notna().all())
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.kind == "M"
    return bool(column.dropna().head(50).map(str).str.fullmatch(_WHOLE_DATE).mean() > 0.5)
