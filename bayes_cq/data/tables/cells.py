"""Turn columns of text cells into numbers, where that is what they hold.

Columns of plain numbers, which may be thousands, are converted together. The rest go one by one.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_cq.data.tables.sheet import Sheet
from bayes_cq.data.tables.spelling import GROUP_MARKS, MISSING_WORDS, number_pattern
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import FileError

# Which bytes a column holds. A plain one has only digits, signs, exponents and one kind of mark.
_POINT, _COMMA, _EXPONENT, _OTHER = 1, 2, 4, 8
_BYTE_KINDS = bytearray([_OTHER]) * 256
for _characters, _kind in (("0123456789+-", 0), (".", _POINT), (",", _COMMA), ("eE", _EXPONENT)):
    for _character in _characters:
        _BYTE_KINDS[ord(_character)] = _kind
# Codes such as 007, and ids too long for a float, are labels.
_LONGEST_NUMBER = 15
_CODE = f"^(?:0[0-9]+|[0-9]{{{_LONGEST_NUMBER + 1},}})$"


@dataclass(frozen=True)
class Spelling:
    """What the user, or else the file's separator, says of how cells are written."""

    decimal: str | None
    usual_decimal: str | None
    #: Words for a missing cell, beyond the usual ones.
    missing: tuple[str, ...] = ()


def type_columns(body: Sheet, names: list[str], spelling: Spelling) -> pd.DataFrame:
    """The table of these cells, indexed by line.

    Without a given mark, each column's comes from its own cells, then from the other columns,
    then from the separator.
    """
    count, (text, typed) = len(body), body.columns(len(names))
    text = _without_missing(text, spelling.missing)
    shown = text
    if typed is not None:
        text = _blanked(text, ~np.isnan(typed.ravel()))
    values, marks, proven, whole = _plain_columns(text, len(names))
    plain = marks != "?"
    others = {place: text.slice(place * count, count) for place in np.flatnonzero(~plain).tolist()}
    readable = {place: _readable(column) for place, column in others.items()}
    own = np.where(proven, marks, "")
    for place, found in readable.items():
        counts = {mark: cells.true_count for mark, cells in found.items()}
        own[place] = "" if counts["."] == counts[","] else max(counts, key=counts.__getitem__)
    evidence = set(own) - {""}
    shared = evidence.pop() if len(evidence) == 1 else ""
    chosen = (
        np.full(len(names), spelling.decimal)
        if spelling.decimal
        else np.where(own == "", shared, own)
    )

    # Where a plain column's mark turns out to stand between thousands, it is not plain after all.
    grouped = (
        plain
        & (marks != "")
        & (np.where(chosen == "", spelling.usual_decimal or "", chosen) != marks)
    )
    for place in np.flatnonzero(grouped).tolist():
        others[place] = text.slice(place * count, count)
        readable[place], plain[place] = _readable(others[place]), False
    if typed is not None:
        values = np.where(np.isnan(typed), values, typed)
        whole &= (np.isnan(typed) | (typed % 1 == 0)).all(axis=1)
    whole &= plain & ~np.isnan(values).any(axis=1)
    whole[whole] = np.abs(values[whole]).max(axis=1, initial=0) < 2**53

    floats, integers = np.flatnonzero(plain & ~whole), np.flatnonzero(whole)
    parts = [
        pd.DataFrame(values[floats].T, columns=floats),
        pd.DataFrame(values[integers].T.astype(int), columns=integers),
    ]
    for place, column in others.items():
        mark = chosen[place] or _usual_mark(
            column, readable[place]["."], names[place], body.lines, spelling
        )
        numbers = np.full(count, np.nan) if typed is None else typed[place]
        converted = _convert(
            shown.slice(place * count, count), readable[place][mark], mark, numbers
        )
        parts.append(converted.to_frame(place))
    table = pd.concat(parts, axis=1).sort_index(axis=1)
    return table.set_axis(names, axis=1).set_axis(pd.Index(body.lines, name="line"))


def _blanked(text: pa.Array, where: Array) -> pa.Array:
    # Before version 24, Arrow's if_else garbles a slice of text.
    return text.take(pa.array(np.arange(len(text)), mask=where))


def _without_missing(text: pa.Array, more: tuple[str, ...]) -> pa.Array:
    words = pa.array([*MISSING_WORDS, *(word.lower() for word in more)], text.type)
    # Most cells are too long to be one of the words, or end in a digit as few of those do.
    offsets, data = _buffers(text)
    sizes = np.diff(offsets)
    short = sizes <= pc.max(pc.binary_length(words)).as_py()
    if not any(word[-1:].isdigit() for word in more):
        last = data[np.maximum(offsets[1:] - 1, 0)]
        short &= (sizes == 0) | (last < ord("0")) | (last > ord("9"))
    if not len(places := np.flatnonzero(short)):
        return text
    found = pc.is_in(pc.utf8_lower(text.take(places)), words).to_numpy(zero_copy_only=False)
    short[places] = found
    return _blanked(text, short) if found.any() else text


def _buffers(text: pa.Array) -> tuple[Array, Array]:
    """Where each cell starts, and the bytes, with one to spare."""
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1]
    return starts, np.append(np.frombuffer(data or b"", np.uint8)[: starts[-1]], np.uint8(48))


def _plain_columns(text: pa.Array, width: int) -> tuple[Array, Array, Array, Array]:
    """By column: the values, the mark ("?" if not plain), whether it is proven, and if whole."""
    count, (offsets, data) = len(text) // width, _buffers(text)
    edges = offsets[::count]
    starts = offsets[:-1].reshape(width, count)
    sizes = np.diff(offsets).reshape(width, count)
    kinds = np.bitwise_or.reduceat(
        np.frombuffer(data.tobytes().translate(_BYTE_KINDS), np.uint8), edges[:-1]
    )
    kinds[edges[1:] == edges[:-1]] = 0
    marks = np.array(["", ".", ",", "?"])[np.where(kinds & _OTHER, 3, kinds & 3)]
    # Only a column with a cell that starts with two digits, the first a zero, can hold such a code.
    for place in np.flatnonzero(marks != "?")[
        _may_hold_codes(data, starts[marks != "?"], sizes[marks != "?"])
    ]:
        if pc.match_substring_regex(text.slice(place * count, count), _CODE).true_count:
            marks[place] = "?"

    pointed = pc.replace_substring(text, ",", ".") if "," in marks else text
    values = np.full((width, count), np.nan)
    runs = (
        np.flatnonzero(np.diff(marks != "?", prepend=False, append=False)).reshape(-1, 2).tolist()
    )
    while runs:
        first, last = runs.pop()
        try:
            run = pointed.slice(first * count, (last - first) * count).cast(pa.float64())
            values[first:last] = run.to_numpy(zero_copy_only=False).reshape(-1, count)
        except pa.ArrowInvalid:
            middle = (first + last) // 2
            runs += [[first, middle], [middle, last]] if middle > first else []
            marks[first] = marks[first] if middle > first else "?"

    # One cell nearly always proves the mark, so only columns that it leaves open are searched.
    proven = np.zeros(width, dtype=bool)
    for rows in (min(count, 4), count):
        places = np.flatnonzero(~proven & np.isin(marks, [".", ","]))
        cells = pointed.take((places[:, None] * count + np.arange(rows)).ravel())
        either = pc.match_substring_regex(
            cells, r"^[-+]?(?:[1-9][0-9]{0,2}\.[0-9]{3}|[0-9]+)(?:[eE].*)?$"
        )
        proven[places] = ~either.fill_null(True).to_numpy(zero_copy_only=False).reshape(
            -1, rows
        ).all(axis=1)
    return values, marks, proven, kinds == 0


def _may_hold_codes(data: Array, starts: Array, sizes: Array) -> Array:
    second = data[np.minimum(starts + 1, len(data) - 1)]
    digits = (second >= ord("0")) & (second <= ord("9")) & (sizes > 1)
    return (digits & ((data[starts] == ord("0")) | (sizes > _LONGEST_NUMBER))).any(axis=1)


def _readable(column: pa.Array) -> dict[str, pa.Array]:
    """Which cells are numbers, under each decimal mark."""
    patterns = {mark: f"^{number_pattern(mark)}$" for mark in ".,"}
    return {m: pc.match_substring_regex(column, p).fill_null(False) for m, p in patterns.items()}


def _usual_mark(
    column: pa.Array, readable: pa.Array, name: str, lines: Array, spelling: Spelling
) -> str:
    """The mark that the separator suggests, unless a cell would then have a thousands mark."""
    usual = spelling.usual_decimal
    if readable.true_count:
        unusual = {".": ",", ",": r"\.", None: "[.,]"}[usual]
        marked = pc.and_(readable, pc.match_substring_regex(column, unusual).fill_null(False))
        if (place := marked.index(True).as_py()) >= 0:
            raise FileError(
                f"{column[place].as_py()!r} in column {name!r}, line {lines[place]}, could hold a "
                "decimal mark or a thousands mark. Set the decimal option to '.' or ','."
            )
    return usual or "."


def _convert(column: pa.Array, readable: pa.Array, mark: str, typed: Array) -> pd.Series:
    """``typed`` has the numbers that a workbook holds, whose text is never read."""
    present, is_typed = len(column) - column.null_count, ~np.isnan(typed)
    known = readable.to_numpy(zero_copy_only=False) | is_typed
    if present and not known.any():
        words = pc.utf8_lower(column.drop_null()[:1]).to_pylist()
        lower = pc.utf8_lower(column) if words[0] in ("true", "false") else None
        if lower is not None and pc.is_in(lower, pa.array(["true", "false"])).true_count == present:
            return (
                pc.equal(lower, "true").to_pandas().astype("boolean" if column.null_count else bool)
            )
    as_text = _blanked(column, is_typed)
    if known.sum() < present / 2 or pc.match_substring_regex(as_text, _CODE).true_count:
        return column.to_pandas()
    digits = pc.replace_substring_regex(
        _blanked(column, ~readable.to_numpy(zero_copy_only=False)), f"[{GROUP_MARKS[mark]}]", ""
    )
    digits = pc.replace_substring(pc.replace_substring(digits, mark, "."), "\u2212", "-")
    numbers = np.where(is_typed, typed, digits.cast(pa.float64()).to_numpy(zero_copy_only=False))
    if known.sum() < present:
        # The stray text stays, so that the error can name it if the column is used as numbers.
        return column.to_pandas().astype(object).mask(known & (mark == ","), pd.Series(numbers))
    marked = pc.match_substring_regex(digits, "[.eE]").true_count or (typed[is_typed] % 1).any()
    whole = known.all() and not marked and np.abs(numbers).max() < 2**53
    return pd.Series(numbers.astype(int) if whole else numbers)
