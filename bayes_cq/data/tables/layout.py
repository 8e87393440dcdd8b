"""Find the table within a sheet: its names, its units, and its rows among titles and notes."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_cq.data.tables.dates import holds_dates
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.options import ReadOptions
from bayes_cq.data.tables.sheet import Sheet
from bayes_cq.data.tables.spelling import MISSING_WORDS, is_number, is_unit
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import FileError

# Titles and preambles are looked for among this many rows, and notes among this many.
_HEAD, _TAIL = 500, 50
# A column's kind is judged by this many of its first cells.
_SAMPLE = 6
_PREAMBLE_ROWS = 2
LEFT_OUT = "are left out (set keep_rows to keep them)"


@dataclass(frozen=True)
class Layout:
    names: list[str]
    body: Sheet
    #: By column, where a row of units gave one.
    units: dict[str, str] = field(default_factory=dict)
    #: What was left out or taken for something else, each as the end of a sentence.
    notes: list[str] = field(default_factory=list)


def find_layout(sheet: Sheet, name: str, told: ReadOptions, quoted: bool, spaced: bool) -> Layout:
    """A text file whose names are ``quoted`` or ``spaced`` may be R's, with unnamed row names."""
    if len(sheet) < 2:
        raise FileError(f"{name} has no data. It needs a row of column names, then the rows.")
    notes: list[str] = []
    may_be_named = quoted or spaced if told.row_names is None else told.row_names
    if told.header != 0:
        sheet = _from_header(sheet, name, told.header, may_be_named, notes)
    if not told.keep_rows:
        sheet = _without_comments(sheet, notes)
    if told.transpose:
        sheet = (sheet if told.keep_rows else _without_notes(sheet, notes)).transposed()
    names, body = sheet.row(0), sheet[1:]
    if told.header == 0 or (told.header is None and _is_a_reading(names, body)):
        names, body = [f"column_{place}" for place in range(1, len(names) + 1)], sheet
        if told.header is None:
            notes.append(
                f"line {sheet.lines[0]} looks like the other rows, so the columns are called "
                "column_1 and so on (if it holds their names, set header to that line)"
            )
    if not len(body):
        raise FileError(f"{name} has no rows under its column names, on line {sheet.lines[0]}.")
    if told.header is None and not _names_a_count(names[0], body):
        names[0] = names[0].removeprefix("# ")
    if np.mean(body.widths == len(names) + 1) > 0.9 and body.filled(len(names)).any():
        if told.row_names is False:
            names = [*names, f"column_{len(names) + 1}"]
        elif may_be_named and names[0]:
            names, body = _with_row_names(names, body, quoted or bool(told.row_names), notes)
    units: dict[str, str] = {}
    if not told.keep_rows:
        if len(body) > 1 and all(re.fullmatch(r":?[-=]+:?", cell) for cell in body.row(0)):
            notes.append(f"the rule on line {body.lines[0]} is left out (set keep_rows to keep it)")
            body = body[1:]
        names, units, body = _more_header_rows(names, body, notes)
        body = _without_notes(body, notes)

    if len(over := np.flatnonzero(body.widths > len(names))) and len(
        over := over[body[over].filled(len(names)) > 0]
    ):
        raise FileError(
            f"Line {body.lines[over[0]]} of {name} has {body.widths[over[0]]} cells under "
            f"{len(names)} names. Quote cells that hold the separator, or set the separator option."
        )
    width = max(place for place, cell in enumerate(names, 1) if cell)
    if width < len(names) and body.filled(width).any():
        notes.append(f"cells after the column {names[width - 1]!r} have no name, and are left out")
    if len(short := body.lines[body.widths < width]):
        notes.append(f"{_lines(short)} end early, so their last cells are missing")
    return Layout(names[:width], body, units, notes)


def _lines(numbers: Any) -> str:
    return name_rows(pd.Index(numbers, name="line"))


def _from_header(
    sheet: Sheet, name: str, line: int | None, row_names: bool, notes: list[str]
) -> Sheet:
    if line is not None:
        if line not in sheet.lines:
            raise FileError(f"{name} has no names on line {line}. Check the header option.")
        return sheet[sheet.lines >= line]
    start = _header_position(sheet, row_names)
    if numeric := [row for row in range(start) if sum(map(is_number, sheet.row(row))) > 1]:
        notes.append(
            f"the names are taken from line {sheet.lines[start]}, so the numbers on "
            f"{_lines(sheet.lines[numeric])} are left out (set header to change that)"
        )
    return sheet[start:]


def _names_a_count(name: str, body: Sheet) -> bool:
    """NumPy marks its row of names with "# ", and people write "# of piglets" above counts."""
    cells = body[:_HEAD].columns(1)[0].to_pylist()
    counts = all(cell.isdigit() or cell.lower() in MISSING_WORDS for cell in cells)
    # Ids are whole numbers too, but they rise from row to row.
    rising = (
        counts
        and len(cells) > 2
        and all(a.isdigit() and b.isdigit() and int(a) < int(b) for a, b in pairwise(cells))
    )
    return (counts and not rising and name.lower() != "# id") or name.lower().startswith("# of ")


def _header_position(sheet: Sheet, row_names: bool) -> int:
    """The first row that is about as full as the table's rows are."""
    head = sheet[:_HEAD]
    filled = head.filled().tolist()
    usual = max(Counter(filled).items(), key=lambda item: (item[1], item[0]))[0]
    if usual <= 2 and np.median(late := sheet[-_TAIL:].filled()) > 2 * usual:
        # An instrument's settings, a name and a value on each line, outnumber the table's rows
        # here.
        usual = int(np.median(late))
    words = None
    for position, count in enumerate(filled):
        if count <= usual / 2 and count + 1 < usual:
            continue
        cells = head.row(position)
        # Names may be marked as a comment, and then a few of them may be numbers.
        few = sum(map(is_number, cells)) <= cells[0].startswith("# ") * count / 2
        if count > usual / 2 and (few or _names_times(cells)):
            words = position
        # An exported index has an empty name, or none.
        unnamed = (not cells[0] and usual > 1) or (
            row_names and usual > 2 and len(cells) == usual - 1
        )
        if count + unnamed >= usual and not cells[0].startswith("# "):
            return position if words is None or _names_times(cells) else words
    return 0


def _names_times(cells: list[str]) -> bool:
    """Whether a row ends in numbers that run one way, as a curve's times do and readings do not."""
    numbers = [float(c.replace(",", ".")) for c in cells if re.fullmatch(r"-?\d+(?:[.,]\d+)?", c)]
    steps = np.diff(numbers)
    return len(steps) >= 7 and steps[0] != 0 and bool(np.allclose(steps, steps[0], rtol=0.01))


def _is_a_reading(names: list[str], body: Sheet) -> bool:
    """Whether the first row has numbers and dates wherever the others do, and no curve's times."""
    if not len(body) or body.widths[0] != len(names):
        return False
    numeric, cells = _numeric_columns(body, len(names)), pd.Series(names)
    if not all(is_number(cell) or not cell for cell in cells[numeric]) or not cells[0]:
        return False
    first = cells[numeric]
    pairs = zip(cells[~numeric], np.array(body.row(0))[~numeric], strict=True)
    if any(all(holds_dates(pd.Series([str(cell)])) for cell in pair) for pair in pairs):
        return True
    steps = np.diff(pd.to_numeric(first.str.replace(",", "."), errors="coerce").dropna())
    if len(first) < 3:
        return bool(numeric.all() and first.str.contains("[.,]").any())
    return not ((steps > 0).all() or (steps < 0).all())


def _with_row_names(
    names: list[str], body: Sheet, sure: bool, notes: list[str]
) -> tuple[list[str], Sheet]:
    """R's own row numbers are dropped, and other row names kept."""
    counted = body.columns(1)[0].to_pylist() == [str(n) for n in range(1, len(body) + 1)]
    # Row numbers before a column of labels can hardly be what the first name names.
    if not (sure or (counted and not _numeric_columns(body, 2)[1])):
        notes.append(
            f"rows have one cell more than there are names, so the first is read as R's row name "
            f"and the second as {names[0]!r} (if the last name is missing, set row_names to false)"
        )
    if counted:
        return names, replace(body, starts=body.starts + 1, widths=body.widths - 1)
    return ["", *names], body


def _has_numbers(table: Sheet, rows: Any) -> Array:
    """Which of those rows have a number in a column of numbers, other than the first."""
    numeric = _numeric_columns(table, int(table.widths.max()))
    cells = (zip(table.row(row)[1:], numeric[1:], strict=False) for row in rows)
    return np.array([any(is_number(cell) for cell, kept in pairs if kept) for pairs in cells], bool)


def _without_comments(sheet: Sheet, notes: list[str]) -> Sheet:
    """Below the names, a row that starts with # is a comment unless it looks like data."""
    marked: Array = np.flatnonzero(
        pc.starts_with(sheet.columns(1)[0], "#").to_numpy(zero_copy_only=False)
    )
    if not len(marked := marked[marked > 0]):
        return sheet
    usual = np.median(np.delete(sheet.filled(), marked))
    spaced = np.array(
        [re.match(r"#(?:$|\s+\D|#)", sheet.row(row)[0]) is not None for row in marked]
    )
    sparse = (sheet[marked].filled() <= usual / 2) & [
        not any(map(is_number, sheet.row(row))) for row in marked
    ]
    full = (sheet[marked].widths >= usual) & _has_numbers(sheet, marked)
    if len(comments := marked[(spaced | sparse) & ~full & (usual > 1)]):
        notes.append(f"the comments on {_lines(sheet.lines[comments])} {LEFT_OUT}")
    return sheet[np.delete(np.arange(len(sheet)), comments)]


def _numeric_columns(body: Sheet, width: int) -> Array:
    """Which columns hold only numbers, in a few rows that follow any more rows of names."""
    sample = body[min(_PREAMBLE_ROWS, len(body) - 1) :][:_SAMPLE]
    text = sample.columns(width)[0].fill_null("")
    numeric, absent = (
        found.to_numpy(zero_copy_only=False).reshape(width, -1)
        for found in (
            pc.match_substring_regex(text, r"^[-+\x{2212}]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?$"),
            pc.is_in(pc.utf8_lower(text), pa.array(MISSING_WORDS, text.type)),
        )
    )
    return (numeric | absent).all(axis=1) & numeric.any(axis=1)


def _more_header_rows(
    names: list[str], body: Sheet, notes: list[str]
) -> tuple[list[str], dict[str, str], Sheet]:
    """Take in a second row of names, a row of units, and a logger's row of how it summarised."""
    units: dict[str, str] = {}
    numeric = _numeric_columns(body, len(names))
    for _ in range(min(_PREAMBLE_ROWS, len(body) - 1)):
        cells = (body.row(0) + [""] * len(names))[: len(names)]
        over = [
            cell for cell, is_numeric in zip(cells, numeric, strict=True) if is_numeric and cell
        ]
        words = [
            cell
            for cell in over
            if not re.match(r"[-+<>\u2212]?\s*[.,]?\d", cell) and cell.lower() not in MISSING_WORDS
        ]
        # Dashes alone may be a subject's gaps, and a number in brackets is no unit.
        worded = any(re.search(r"[^\W\d_]|[%‰°€$£]", word) for word in words)
        only_words, line = worded and len(words) == len(over), body.lines[0]
        if (joined := _joined_names(names, cells, only_words)) is not None:
            names = joined
            notes.append(f"the names are taken from two rows, which end on line {line}")
        elif only_words and not units and sum(map(is_unit, words)) >= len(words) / 2:
            pairs = zip(names, cells, numeric, strict=True)
            units = {
                name: cell.strip("[]() ")
                for name, cell, kept in pairs
                if kept and cell.strip("[]()- ")
            }
            notes.append(f"line {line} is read as units")
        elif only_words and len(words) == numeric.sum() and (units or len(set(words)) > 2):
            notes.append(
                f"line {line} has words where numbers belong, and is left out as part of the "
                "header (set keep_rows to keep it)"
            )
        else:
            break
        body = body[1:]
    return names, units, body


def _joined_names(names: list[str], below: list[str], only_words: bool) -> list[str] | None:
    """The names from two rows, if the upper one repeats itself, as a row of groups does."""
    upper = pd.Series(names).mask(lambda cells: cells == "").ffill().fillna("")
    repeated, filled = upper.duplicated(keep=False).to_numpy(), np.array(below) != ""
    if not repeated.any() or len(set(zip(upper, below, strict=True))) < len(names):
        return None
    if only_words and len(set(below)) == len(below):
        return below
    # Times under a curve's name, and nothing under the other names.
    if filled[repeated].all() and not filled[~repeated].any() and not repeated.all():
        return [f"{name}_{cell}" if cell else name for name, cell in zip(upper, below, strict=True)]
    return None


def _without_notes(body: Sheet, notes: list[str]) -> Sheet:
    """Rows at the end are notes if they are nearly empty, and set off from the table or wordy.

    No row at or above one that looks like data is: one with a number, or with a label seen before.
    """
    filled, usual = body[-_TAIL:].filled(), np.median(body[:_HEAD].filled())
    offset, first = len(body) - len(filled), len(body)
    while first > offset + 1 and filled[first - offset - 1] <= usual / 2:
        first -= 1
    if first == len(body):
        return body
    rows, labels = np.arange(first, len(body)), body[:first].columns(1)[0].to_pylist()
    skips = np.diff(body.lines, prepend=body.lines[0] - 1) > 1
    set_off = skips[rows] & ~skips[rows - 1]
    # Below a blank line, a short row is a remark that happens to hold a comma.
    remark = np.maximum.accumulate(set_off) & (body.widths[rows] <= usual / 2)
    seen, starts = set(labels) - {""}, [body.row(row)[0] for row in rows.tolist()]
    like_data = (_has_numbers(body, rows) & ~remark) | [s in seen or is_number(s) for s in starts]
    wordy_labels = any(" " in cell for cell in labels)
    for place in range(int(np.flatnonzero(like_data).max(initial=-1)) + 1, len(rows)):
        cells = [cell for cell in body.row(int(rows[place])) if cell]
        wordy = " " in cells[0] and not wordy_labels and len(cells) == 1
        prose = cells[0].endswith(":") or cells[0].count(" ") > 2 + 2 * wordy_labels
        rule = not any(character.isalnum() for character in cells[0])
        if (set_off[place] and not any(map(is_number, cells))) or wordy or prose or rule:
            notes.append(f"the notes on {_lines(body.lines[rows[place:]])} {LEFT_OUT}")
            return body[: rows[place]]
    return body
