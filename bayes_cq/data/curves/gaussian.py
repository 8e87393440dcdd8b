"""A Gaussian model of curves read with noise, and the best predictor of each true curve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.readings import Readings, design_at, residuals_of
from bayes_cq.support.arrays import Array, row_chunks, upper_triangle
from bayes_cq.support.records import stored
from bayes_cq.support.splines import SplineBasis

_CHUNK_CELLS = 2_000_000


@stored("curve_model")
@dataclass(frozen=True, eq=False)
class CurveModel:
    """reading(t) = basis(t) · (mean + loadings · z) + noise, with standard normal scores z.

    With ``keeps_readings`` the readings are the truth, and the model only bridges their gaps.
    """

    grid: Array
    basis: SplineBasis
    mean: Array
    loadings: Array
    noise_variance: float
    keeps_readings: bool
    #: The mean of `uncertainty` over the training curves.
    average_uncertainty: Array

    def uncertainty(self, curves: Curves) -> Array:
        """The covariance of each curve's true scores about the recovered ones."""
        rank = self.loadings.shape[1]
        if not self.keeps_readings:
            return self.scores(curves)[1]
        # Readings are the truth here, so only what the gaps add counts.
        result = np.zeros((len(curves), rank, rank))
        gappy = np.isnan(curves.values).any(axis=1) | (not np.array_equal(curves.grid, self.grid))
        if gappy.any():
            complete = self.scores(Curves(np.zeros(len(self.grid)), self.grid))[1]
            result[gappy] = self.scores(curves[gappy])[1] - complete
        return result

    def scores(self, curves: Curves) -> tuple[Array, Array]:
        """Each curve's best-predicted scores, and their covariance."""
        first, kind = curves._distinct
        if len(first) < len(curves):
            means, covariances = self.scores(curves[first])
            return means[kind], covariances[kind]
        rank = self.loadings.shape[1]
        means, covariances = np.empty((len(curves), rank)), np.empty((len(curves), rank, rank))
        for rows in self._chunks(curves):
            found, packed = self._regress(curves[rows])
            means[rows], covariances[rows] = found.T, packed.T[:, upper_triangle(rank)[2]]
        return means, covariances

    def _chunks(self, curves: Curves) -> Iterator[slice]:
        cells = max(curves.values.shape[1], self.basis.size) * self.basis.size
        return row_chunks(len(curves), _CHUNK_CELLS // cells)

    def _regress(self, curves: Curves) -> tuple[Array, Array]:
        design = design_at(curves, self.basis)
        readings = Readings.of(curves, self.basis, design, residuals_of(curves, design, self.mean))
        columns = np.vstack([np.zeros(self.basis.size), self.loadings.T])
        return readings.regress(columns, self.noise_variance)

    def with_average_uncertainty(self, curves: Curves, weights: Array) -> Self:
        """The model, told of its training curves."""
        shares, place = weights / weights.sum(), upper_triangle(self.loadings.shape[1])[2]
        if curves.grid.ndim == 1 and not np.isnan(curves.values).any():
            return replace(self, average_uncertainty=self.uncertainty(curves[:1])[0])
        average = np.zeros(place.shape)
        for rows in self._chunks(curves):
            if self.keeps_readings:
                average += np.tensordot(shares[rows], self.uncertainty(curves[rows]), axes=1)
            else:
                packed = self._regress(curves[rows])[1]
                packed = np.broadcast_to(packed, (len(packed), rows.stop - rows.start))
                average += (packed @ shares[rows])[place]
        return replace(self, average_uncertainty=average)

    def recover(self, curves: Curves) -> Curves:
        """Each curve on ``grid``, with no gaps."""
        if self.keeps_readings and np.array_equal(curves.grid, self.grid):
            if not len(wanted := np.flatnonzero(np.isnan(curves.values).any(axis=1))):
                return curves
            values = curves.values.copy()
            for rows in row_chunks(len(wanted), _CHUNK_CELLS // len(self.grid)):
                values[wanted[rows]] = self._predict(curves[wanted[rows]])
            return Curves._adopt(values, self.grid)
        return Curves._adopt(self._predict(curves), self.grid)

    def _predict(self, curves: Curves) -> Array:
        first, kind = curves._distinct
        if len(first) < len(curves):
            return self._predict(curves[first])[kind]
        on_grid, predicted = self.basis(self.grid).T, np.empty((len(curves), len(self.grid)))
        for rows in self._chunks(curves):
            some = curves[rows]
            coefficients = self._regress(some)[0].T @ self.loadings.T
            coefficients += self.mean
            np.matmul(coefficients, on_grid, out=predicted[rows])
            if self.keeps_readings:
                residuals = residuals_of(some, design_at(some, self.basis), coefficients)
                residuals[np.isnan(some.values)] = np.nan
                predicted[rows] += interpolate(Curves(residuals, some.grid), self.grid)
        return predicted


def interpolate(curves: Curves, grid: Array) -> Array:
    """Join each curve's readings by straight lines, level before the first and after the last."""
    observed = ~np.isnan(curves.values)
    if observed.all() and np.array_equal(curves.grid, grid):
        return curves.values
    times = np.broadcast_to(curves.grid, observed.shape)
    # Times increase along each curve.
    rows = np.arange(len(curves))
    first = times[rows, observed.argmax(axis=1), None]
    last = times[rows, -1 - observed[:, ::-1].argmax(axis=1), None]
    # Laid end to end on one axis, all the curves go through one call.
    start = first.min()
    shift = 2 * max(last.max() - start, np.ptp(grid)) * np.arange(len(curves))[:, None]
    known, wanted = times - start + shift, np.clip(grid, first, last) - start + shift
    places = np.flatnonzero(observed)
    return np.interp(wanted, known.take(places), curves.values.take(places))
