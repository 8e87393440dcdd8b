"""The exact likelihood: each subject contributes F(b) − F(a), for the (a, b] that holds it.

That is a half-line for a censored response, a step for a count, and a narrow interval for a
measured value. Cells are link(F) at a and at b, along the last axis.

Delayed entry divides by 1 − F(entry). So each subject then has a second row, which is censored at
its entry and has the negative of its weight. No data can show how many failed before anyone
entered. A third row, censored soon after the earliest entry, says that none is counted.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.specification.links import Link
from bayes_cq.support.arrays import Array

# A measured value's interval, as a share of the grid. Its bias in a variance is width² / 12.
_NARROW = 1e-3
# As a share of the time from the earliest entry to the first event.
_SOON = 0.01


@dataclass(frozen=True, eq=False)
class Intervals:
    link: Link
    weights: Array
    #: The positions of a and b, (subjects, 2); where one is ``open``, it repeats the other.
    positions: Array
    open: Array
    #: For a measured value, the log of its interval's width in the response's units; else zero.
    log_widths: Array

    @classmethod
    def of(cls, link: Link, thresholds: Thresholds, data: Observations) -> Self:
        ends, weights = np.column_stack(thresholds.cell_of(*data.ends)), data.weights
        if data.entry is not None:
            begins = max(data.entry.min(), thresholds.floor)
            soon = begins + _SOON * max(thresholds.values[0] - begins, 0.0)
            times = np.append(data.entry, np.full(len(ends), soon))
            later = np.column_stack(thresholds.cell_of(times, np.full(len(times), np.inf)))
            ends, weights = np.vstack([ends, later]), np.hstack([weights, -weights, weights])
        if thresholds.knee is not None:
            # As with the indicators, it is enough to know that a stray lies beyond the grid.
            first, last = thresholds.positions[[0, -1]]
            ends[ends[:, 1] < first], ends[ends[:, 0] > last] = (-np.inf, first), (last, np.inf)
        half = _NARROW * np.ptp(thresholds.positions) / 2
        narrow = np.diff(ends)[:, 0] < half / 1000
        ends[narrow] += [-half, half]
        log_widths = np.zeros(len(ends))
        smooth = replace(thresholds, atoms=np.empty(0), gaps=np.empty(0))
        measured = smooth.position_of(data.response[narrow[: len(data.response)]])
        around = measured[:, None] + [-half, half]
        log_widths[narrow] = np.log(np.diff(smooth.value_at(around))[:, 0] + 1e-300)
        is_open = np.isinf(ends)
        positions = np.where(
            is_open, np.where(is_open[:, ::-1], thresholds.positions[0], ends[:, ::-1]), ends
        )
        return cls(link, weights, positions, is_open, log_widths)

    def __getitem__(self, rows: Array) -> Self:
        by_row = self.weights, self.positions, self.open, self.log_widths
        return type(self)(self.link, *(part[rows] for part in by_row))

    def cdf(self, cells: Array) -> Array:
        return np.where(self.open[:, None], [0.0, 1.0], self.link.cdf(cells))

    def values_and_scores(self, cells: Array) -> tuple[Array, Array]:
        """For cells (subjects, nodes, 2). Neither is weighted, and a value is −∞ where F falls."""
        from bayes_cq.compiled.intervals import log_intervals

        values, scores = log_intervals(self.link.code, cells.reshape(len(cells), -1), self.open)
        return values, scores.reshape(cells.shape)
