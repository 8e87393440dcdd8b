"""A file's cells before their meaning is known, held flat so that no loop visits each."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_cq.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Sheet:
    #: Every cell as trimmed text, row after row.
    text: pa.Array
    #: For each row: where it starts in ``text``, how many cells it has, and its line in the file.
    starts: Array
    widths: Array
    lines: Array
    #: For each cell, the number that a workbook holds there, or NaN. Its text is only for show.
    numbers: Array | None = None

    @classmethod
    def of(cls, text: pa.Array, widths: Array, lines: Array, numbers: Array | None = None) -> Self:
        """Without the blank rows."""
        sheet = cls(
            pc.utf8_trim_whitespace(text), np.cumsum(widths) - widths, widths, lines, numbers
        )
        return sheet[sheet.filled() > 0]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Any) -> Self:
        return replace(
            self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows]
        )

    def row(self, number: int) -> list[str]:
        return self.text.slice(self.starts[number], self.widths[number]).to_pylist()

    def filled(self, first: int = 0) -> Array:
        """How many cells of each row are not empty, from the column ``first`` on."""
        if not len(self):
            return np.zeros(0, dtype=int)
        start, stop = self.starts.min(), (self.starts + self.widths).max()
        sizes = pc.binary_length(self.text.slice(start, stop - start)).to_numpy()
        counts = np.append(0, np.cumsum(sizes > 0, dtype=np.int32))
        starts = self.starts - start
        return counts[starts + self.widths] - counts[starts + np.minimum(self.widths, first)]

    def columns(self, count: int) -> tuple[pa.Array, Array | None]:
        """The first ``count`` columns' text, one after another, and their numbers by column.

        Cells beyond the end of a short row are null.
        """
        offsets = np.arange(count)[:, None]
        places = self.starts + offsets
        absent = offsets >= self.widths if self.widths.min() < count else None
        if absent is not None:
            places[absent] = 0
        text = self.text.take(
            pa.array(places.ravel(), mask=None if absent is None else absent.ravel())
        )
        if self.numbers is None:
            return text, None
        return text, self.numbers[places] if absent is None else np.where(
            absent, np.nan, self.numbers[places]
        )

    def transposed(self) -> "Sheet":
        """Its columns as rows, which are numbered from 1."""
        count = int(self.widths.max())
        text, numbers = self.columns(count)
        flat = None if numbers is None else numbers.ravel()
        return Sheet.of(
            text.fill_null(""), np.full(count, len(self)), np.arange(1, count + 1), flat
        )
