"""The CDFs of some subjects in many draws, held as factors and never written out whole."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_cq.predictors.shape_draws import ShapeDraws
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
    #: The learned shape, whose inverse turns the curves into link(F); None if they are that.
    errors: ShapeDraws | None = None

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
        return replace(self, rows=place, sides=[side[rows] for side in self.sides], adjustment=own)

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
        """The height at which a curve gives each of ``cells``: (cells, draws), or (cells, 1)."""
        return cells[:, None].copy() if self.errors is None else self.errors.levels(cells)

    def bend(self, curves: Array, draws: Array) -> Array:
        """link(F), from rows of ``curves`` that belong to those ``draws``."""
        if self.errors is None:
            return curves
        return self.errors.bend(curves, draws, np.ones(len(draws)))[0]

    def unbend(self, cells: Array, draws: Array) -> Array:
        return cells if self.errors is None else self.errors.unbend(cells, draws)

    @property
    def draw_of_each(self) -> Array:
        """The draw of each curve, when `eta` is flattened to (rows · draws, points)."""
        return np.tile(np.arange(self.shape[1]), self.shape[0])
