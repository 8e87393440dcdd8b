"""The CDFs of some subjects in many draws, held as factors and never written out whole."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_cq.design.form import Errors
from bayes_cq.specification.links import Link
from bayes_cq.support.arrays import Array


@dataclass(frozen=True)
class Adjustment:
    """η becomes η · scale + shift. Both are (rows, 1 + draws), or broadcast to that."""

    scale: Array
    shift: Array


@dataclass(frozen=True)
class CurveDraws:
    """η = (baseline + bases · along_y) · scale + shift for a few rows. Draw 0 is the estimate."""

    rows: slice
    #: The intercept, (points, draws), and the other terms' functions of y, (points, functions).
    baseline: Array
    bases: Array
    #: Those terms' covariate sides, and their coefficients as (columns, functions, draws).
    sides: list[Array]
    blocks: list[Array]
    adjustment: Adjustment | None
    #: The functions whose inverses turn the curves into link(F); None if they are that already.
    errors: Errors | None = None
    #: What then moves F itself: the link, and `Recalibration.moves` for these rows.
    recalibration: tuple[Link, Array] | None = None

    @classmethod
    def of_curves(cls, eta: Array) -> "CurveDraws":
        """One row, whose draws are the rows of ``eta``."""
        baseline = np.array(eta.T, dtype=float, order="C")
        return cls(slice(0, 1), baseline, np.empty((len(baseline), 0)), [], [], None)

    def __getitem__(self, rows: slice) -> "CurveDraws":
        place = slice(self.rows.start + rows.start, self.rows.start + rows.stop)
        own = self.adjustment and Adjustment(
            self.adjustment.scale[rows], self.adjustment.shift[rows]
        )
        sides, errors = [side[rows] for side in self.sides], self.errors and self.errors[rows]
        moves = self.recalibration and (self.recalibration[0], self.recalibration[1][rows])
        return replace(
            self, rows=place, sides=sides, adjustment=own, errors=errors, recalibration=moves
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.baseline.shape[1]

    @cached_property
    def along_y(self) -> Array:
        """The coefficients on ``bases``, (rows, functions, draws)."""
        parts = [np.tensordot(*pair, axes=1) for pair in zip(self.sides, self.blocks, strict=True)]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([np.empty((self.shape[0], 0, self.shape[1])), *parts], axis=1)

    @cached_property
    def scale_and_shift(self) -> tuple[Array, Array]:
        """Each is (rows, draws), or (rows, 1) if the draws share it."""
        if self.adjustment is None:
            return np.ones((self.shape[0], 1)), np.zeros((self.shape[0], 1))
        return self.adjustment.scale.copy(), self.adjustment.shift.copy()

    def eta(self) -> Array:
        """Before its adjustment, as (rows, draws, points)."""
        # Points vary slowest in memory, so that work along y is vectorised across curves.
        eta = np.tensordot(self.bases, self.along_y, axes=(1, 1))
        eta += self.baseline[:, None]
        return np.moveaxis(eta, 0, -1)

    def adjusted(self, eta: Array) -> Array:
        """``eta``, which is changed in place, as (rows · draws, points)."""
        if self.adjustment is not None:
            eta *= self.adjustment.scale[..., None]
            eta += self.adjustment.shift[..., None]
        return eta.reshape(-1, eta.shape[-1])

    def levels(self, cells: Array) -> Array:
        """The height at which a curve gives each of ``cells``: (rows or 1, cells, draws or 1)."""
        if self.recalibration:
            each = np.broadcast_to(cells, (self.shape[0] * self.shape[1], len(cells)))
            return self.unbend(each).reshape(*self.shape, -1).mT
        return cells[None, :, None].copy() if self.errors is None else self.errors.levels(cells)

    def bend(self, curves: Array, which: Array | None = None) -> Array:
        """link(F), from the rows of `adjusted`: all of them, or those at ``which``."""
        cells = curves if self.errors is None else self.errors.bend(curves, which)
        return self._recalibrated(cells, which, inverse=False)

    def unbend(self, cells: Array, which: Array | None = None) -> Array:
        cells = self._recalibrated(cells, which, inverse=True)
        return cells if self.errors is None else self.errors.unbend(cells, which)

    def _recalibrated(self, cells: Array, which: Array | None, inverse: bool) -> Array:
        if self.recalibration is None:
            return cells
        from bayes_cq.compiled.levels import mapped

        link, moves = self.recalibration
        which = np.arange(len(cells)) if which is None else which
        which = which if moves.shape[1] > 1 else which // self.shape[1]
        # Beyond these, F rounds to 0 or 1. The map is straight there, and moves all cells alike.
        inside = cells.clip(*link.predictor(np.array([1e-9, 1 - 1e-9])))
        chances = np.ascontiguousarray(link.cdf(inside))
        found = mapped(chances, moves.reshape(-1, moves.shape[2]), which, inverse)
        return link.predictor(found) + (cells - inside)
