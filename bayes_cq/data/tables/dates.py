"""Read dates and timestamps in any ordinary spelling, without guessing at 1/2/2024."""

import datetime
import zoneinfo

import pandas as pd

from bayes_cq.data.tables.columns import missing_cells, name_rows
from bayes_cq.support.errors import DataError, OptionError
from bayes_cq.support.wording import listing

_DAY_AND_MONTH = r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d),?(.*)$"
_DATE_LIKE = r"\d[./-]\d+[./-]\d|[A-Za-z]{3}.*\d{2}"
_OFFSET = r"(?<=\d)\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"


def holds_timestamps(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return column.dtype.kind == "M"
    return bool(column.dropna().head(20).map(str).str.contains(_DATE_LIKE).any())


def read_timestamps(
    column: pd.Series, dayfirst: bool | None = None, tz: str | None = None
) -> tuple[pd.Series, pd.Series]:
    """Each cell's local clock time, and whether a clock change may make that time occur twice.

    A stamp with an offset is moved to ``tz`` if that is given. Any other is local as it stands.
    """
    zone = _zone(tz)
    if column.dtype.kind == "M":
        stamps = column if zone is None or column.dt.tz is None else column.dt.tz_convert(zone)
        clock, zone = stamps.dt.tz_localize(None), zone or stamps.dt.tz
    elif column.dtype.kind != "O":
        raise DataError(f"Column {str(column.name)!r} holds numbers, not dates. Give it as dates.")
    else:
        text = column.astype(object).map(str).str.strip().mask(missing_cells(column))
        text = _year_first(text.astype(object), dayfirst)
        has_offset = text.str.contains(r":\d\d.*" + _OFFSET, na=False)
        clock = _parse(text.mask(has_offset, text.str.replace(_OFFSET, "", regex=True)), column)
        if has_offset.any():
            instants = _parse(text.where(has_offset), column, utc=True)
            if zone is None:
                # Two different instants at one clock time can only come from a change of offset.
                twice = instants.groupby(clock.to_numpy()).transform("nunique") > 1
                return clock, twice
            clock = clock.mask(has_offset, instants.dt.tz_convert(zone).dt.tz_localize(None))
    if zone is None:
        return clock, pd.Series(False, column.index)
    known = clock.dt.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")
    return clock, known.isna() & clock.notna()


def _zone(tz: str | None) -> datetime.tzinfo | None:
    try:
        return None if tz is None else zoneinfo.ZoneInfo(tz)
    except (KeyError, ValueError, TypeError, OSError):
        raise OptionError(
            f"tz must name a time zone, as 'Europe/Madrid' does; got {tz!r}."
        ) from None


def _year_first(text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Rewrite day/month/year and month/day/year, once the column has shown which it is."""
    parts = text.str.extract(_DAY_AND_MONTH)
    if not (found := parts[0].notna()).any():
        return text
    first, second, year = (pd.to_numeric(parts[place]) for place in range(3))
    if dayfirst is None:
        dayfirst = bool((first > 12).any())
        if dayfirst == (second > 12).any() and (doubtful := found & (first != second)).any():
            how = (
                "mixes day-first and month-first dates"
                if dayfirst
                else "reads both day-first and month-first"
            )
            raise DataError(
                f"Column {str(text.name)!r} {how}, as in {text[doubtful].iloc[0]!r}. Set dayfirst "
                "to True or False (--dayfirst or --no-dayfirst), or write the year first."
            )
    day, month = (parts[0], parts[1]) if dayfirst else (parts[1], parts[0])
    century = year.map(lambda number: "" if number > 99 else "20" if number < 69 else "19")
    return text.mask(
        found, century + parts[2] + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[3]
    )


def _parse(text: pd.Series, original: pd.Series, utc: bool = False) -> pd.Series:
    stamps = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=utc)
    # Month names and AM or PM need the slow, lenient parser. It would take today for a missing
    # date, and would swap the day and month of an impossible one, so it gets neither.
    lenient = (
        stamps.isna()
        & text.str.contains(r"(?i)[a-z]{2}", na=False)
        & text.str.contains(r"\d.*[\s/.-].*\d", na=False)
    )
    if lenient.any():
        parsed = pd.to_datetime(text.where(lenient), format="mixed", errors="coerce", utc=utc)
        stamps = parsed.where(lenient, stamps)
    if len(unread := original[(stamps.isna() & text.notna()).to_numpy()]):
        raise DataError(
            f"Column {str(original.name)!r} should hold dates but has {listing(unread, 3)} in "
            f"{name_rows(unread.index)}. Write them as 2024-03-31 14:05."
        )
    return stamps
