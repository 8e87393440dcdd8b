"""Split a text file into cells, whatever its separator."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterable
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_cq.data.tables.sheet import Sheet
from bayes_cq.data.tables.spelling import is_number
from bayes_cq.support.errors import DataWarning, FileError, OptionError, warn

SPACES = " "
_SEPARATORS = (",", ";", "\t", "|", SPACES)
_NAMED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": SPACES}
# The separator is judged on this many lines, which may be as long as a spectrum.
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 60, 2_000_000


def split_cells(text: str, separator: str | None, name: str) -> tuple[Sheet, str]:
    """The rows that are not blank, and the separator that was used."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?[ \t]*(?=\n)', text, re.IGNORECASE):
        text, separator = text[declared.end() :], separator or declared[1]
    separator = _NAMED_SEPARATORS.get(separator or "", separator)
    if separator is not None and len(separator) != 1:
        raise OptionError(
            f"The separator option must be one character, 'tab' or 'space'; got {separator!r}."
        )
    separator = separator or _likeliest_separator(text)
    return _split_plainly(text, separator) or _split_with_quotes(text, separator, name), separator


def _split_plainly(text: str, separator: str) -> Sheet | None:
    """With Arrow, unless quotes do more than wrap whole cells."""
    lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    if separator == SPACES:
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        rows = pc.split_pattern(lines, separator)
    cells = rows.flatten()
    if quotes := text.count('"'):
        cells = pc.utf8_ltrim(cells, " ")
        wrapped = pc.and_(pc.starts_with(cells, '"'), pc.ends_with(cells, '"'))
        wrapped = pc.and_(wrapped, pc.greater(pc.binary_length(cells), 1))
        if 2 * wrapped.true_count != quotes:
            return None
        cells = pc.ascii_trim(cells, '"')
    return Sheet.of(cells, np.diff(rows.offsets.to_numpy()), np.arange(1, len(lines) + 1))


def _split_with_quotes(text: str, separator: str, name: str) -> Sheet:
    reader = _reader(io.StringIO(text), separator)
    rows, lines = [], [1]
    try:
        for cells in reader:
            rows.append(tuple(cells))
            lines.append(reader.line_num + 1)
    except csv.Error as error:
        raise FileError(
            f"Cannot read {name} from line {lines[-1]}: {error}. Check its quotes."
        ) from None
    # A quote that never closes would swallow the rest of the file into one cell.
    if text.count('"') % 2 and rows and any("\n" in cell.strip() for cell in rows[-1]):
        raise FileError(f"A quote opened on line {lines[-2]} of {name} is never closed.")
    _refuse_swallowed_rows(rows, lines, text, separator, name)
    flat = pa.array(list(chain.from_iterable(rows)), pa.large_string())
    return Sheet.of(flat, np.array([len(row) for row in rows]), np.array(lines[:-1]))


def _refuse_swallowed_rows(
    rows: list[tuple[str, ...]], lines: list[int], text: str, separator: str, name: str
) -> None:
    """Two stray quotes, as ditto marks are, make one cell of all the rows between them."""
    if not len(long := np.flatnonzero(np.diff(lines) > 1)):
        return
    whole, width = text.split("\n"), Counter(map(len, filter(None, rows))).most_common(1)[0][0]
    usual = [row for row in rows[-_SAMPLE_LINES:] if len(row) == width]
    numeric = np.flatnonzero(np.mean([list(map(is_number, row)) for row in usual], axis=0) > 0.5)

    def numbers(line: str) -> list[bool]:
        cells = line.split(None if separator == SPACES else separator)
        return [is_number(cells[p].strip('" ')) for p in numeric] if len(cells) == width else []

    is_valid = _is_valid(text, separator)
    for row in long:
        first, stop = lines[row : row + 2]
        found = [numbers(line) for line in whole[first - 1 : stop - 1]]
        # Ditto marks stand alone in their cells, so what they enclose starts and ends with a cut.
        is_ditto = any("\n" in c and {c[0], c[-1]} <= {separator, "\n"} for c in rows[row])
        if is_valid and len(rows[row]) == width and not is_ditto:
            if all(own and all(own) for own in found):
                warn(
                    f"In {name}, a quoted cell runs from line {first} to {stop - 1}, and those "
                    "look like rows. If they are, remove the quotes.",
                    DataWarning,
                )
        elif sum(map(any, found)) > 1:
            raise FileError(
                f"A quote on line {first} of {name} is closed only on line {stop - 1}, which would "
                "make one cell of those rows. Remove the stray quotes, and write out ditto marks."
            )


def _is_valid(text: str, separator: str) -> bool:
    """Whether every closing quote ends its cell."""
    try:
        deque(_reader(io.StringIO(text), separator, strict=True), maxlen=0)
    except csv.Error:
        return False
    return True


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _likeliest_separator(text: str) -> str:
    """By the first lines; or by the last ones, where an instrument's preamble fills the first."""
    head = text[:_SAMPLE_CHARACTERS].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    best = max((_fitness(head, separator), separator) for separator in _SEPARATORS)
    if best[0][0] < 0.5:
        tail = text[-_SAMPLE_CHARACTERS:].rsplit("\n", _SAMPLE_LINES)[1:]
        late = max((_fitness(tail, separator), separator) for separator in _SEPARATORS[:-1])
        if late[0][0] > 0.9 and len(head) == _SAMPLE_LINES and late[0][2] > 2:
            best = late
    return best[1]


def _fitness(lines: list[str], separator: str) -> tuple[float, bool, int]:
    """How well ``separator`` cuts lines into a table, whether it is no comma, and how wide."""
    # One column: better to cut nowhere than to cut decimal commas, or words.
    nowhere = 0.01, separator == ";", 1
    if not any(separator in line for line in lines) or (
        separator == SPACES and "\t" in lines[len(lines) // 2]
    ):
        return nowhere
    # Long lines say all that they can in a few.
    kept = max(8, 100_000 // (1 + max(map(len, lines))))
    try:
        rows = (row for row in _reader((f"{line}\n" for line in lines), separator) if any(row))
        rows_read = list(islice(rows, len(lines) if min(map(len, lines)) < 1000 else kept))
    except csv.Error:
        return nowhere
    if separator == SPACES:
        rows_read = [row for row in rows_read if not row[0].startswith("#")]
    if not (widths := Counter(len(row) for row in rows_read if len(row) > 1)):
        return nowhere
    width, count = max(widths.items(), key=lambda item: (item[1], item[0]))
    share, first = count / len(rows_read), next(row for row in rows_read if len(row) >= width)
    if separator == SPACES:
        return _fitness_of_spaces(rows_read, width)
    # Decimal commas cut every row of numbers in two, but not the name above them.
    if separator == "," and width == 2 and all(re.match(r"\s*[-+]?[\d.]", cell) for cell in first):
        share *= 0.005
    return share, separator != ",", width


def _fitness_of_spaces(rows: list[list[str]], width: int) -> tuple[float, bool, int]:
    """Spaces also stand within cells, so the rows must hold numbers and no other separator."""
    table = [row for row in rows if len(row) == width]
    cut_elsewhere = any(re.search(r"[;|]|,(?!\d)|(?<!\d),|,\d*[.,]", cell) for cell in table[-1])
    # One column of numbers such as 1 234,5 is cut in two as well, but not the name above it.
    names = next(row for row in rows if len(row) >= max(width - 1, 2))
    unnamed = width < 4 and all(map(is_number, names))
    if (
        cut_elsewhere
        or unnamed
        or len(table) < 0.6 * len(rows)
        or not any(map(is_number, table[-1]))
    ):
        return 0.0, False, width
    # R leaves its row names without a name of their own.
    named = len(table) + (len(rows[0]) == width - 1 > 1)
    return 0.99 * named / len(rows), False, width
