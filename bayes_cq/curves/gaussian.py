"""A Gaussian model of curves read with noise, and the best predictor of each true curve."""

from dataclasses import dataclass

import numpy as np

from bayes_cq.arrays import Array, positive_inverses, row_chunks, row_kron
from bayes_cq.curves.container import Curves
from bayes_cq.records import stored
from bayes_cq.splines import SplineBasis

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
        rank = self.loadings.shape[1]
        means, covariances = np.empty((len(curves), rank)), np.empty((len(curves), rank, rank))
        cells = max(curves.values.shape[1] * self.basis.size, rank**2)
        for rows in row_chunks(len(curves), _CHUNK_CELLS // cells):
            gram, pattern, cross, _ = moments(curves[rows], self.basis, self.mean, self.loadings)
            covariance = positive_inverses(np.eye(rank) + gram / self.noise_variance)[pattern]
            means[rows] = np.einsum("ijk,ik->ij", covariance, cross) / self.noise_variance
            covariances[rows] = covariance
        return means, covariances

    def recover(self, curves: Curves) -> Curves:
        """Each curve on ``grid``, with no gaps."""
        if self.keeps_readings and np.array_equal(curves.grid, self.grid):
            if not len(wanted := np.flatnonzero(np.isnan(curves.values).any(axis=1))):
                return curves
            values = curves.values.copy()
        else:
            values, wanted = np.empty((len(curves), len(self.grid))), np.arange(len(curves))
        for rows in row_chunks(len(wanted), _CHUNK_CELLS // (len(self.grid) * self.basis.size)):
            values[wanted[rows]] = self._predict(curves[wanted[rows]])
        return Curves._adopt(values, self.grid)

    def _predict(self, curves: Curves) -> Array:
        coefficients = self.mean + self.scores(curves)[0] @ self.loadings.T
        predicted = coefficients @ self.basis(self.grid).T
        if self.keeps_readings:
            design = design_at(curves, self.basis)
            residuals = curves.values - (design @ coefficients[:, :, None])[..., 0]
            predicted += interpolate(Curves(residuals, curves.grid), self.grid)
        return predicted


def design_at(curves: Curves, basis: SplineBasis) -> Array:
    """The basis at the curves' times: (points, size), with subjects first if times differ."""
    times = np.nan_to_num(curves.grid, nan=basis.lower)
    return basis(times.ravel()).reshape(*times.shape, basis.size)


def moments(
    curves: Curves, basis: SplineBasis, mean: Array, loadings: Array
) -> tuple[Array, Array, Array, Array]:
    """Sums over each curve's readings, for the regression of reading − mean on the loadings.

    Returns a Gram matrix for each pattern of observed times, each curve's pattern, its cross
    products, and its sum of squares.
    """
    design = design_at(curves, basis)
    observed = ~np.isnan(curves.values)
    residuals = np.where(observed, curves.values - design @ mean, 0.0)
    design = design @ loadings
    squares = np.einsum("ij,ij->i", residuals, residuals)
    if design.ndim == 3:
        design *= observed[:, :, None]
        cross = np.einsum("ij,ijk->ik", residuals, design)
        return design.mT @ design, np.arange(len(curves)), cross, squares
    packed = np.ascontiguousarray(np.packbits(observed, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    rank = loadings.shape[1]
    gram = (observed[first] @ row_kron(design, design)).reshape(len(first), rank, rank)
    return gram, pattern, residuals @ design, squares


def interpolate(curves: Curves, grid: Array) -> Array:
    """Join each curve's readings by straight lines, level before the first and after the last."""
    observed = ~np.isnan(curves.values)
    if observed.all() and np.array_equal(curves.grid, grid):
        return curves.values
    times = np.broadcast_to(curves.grid, observed.shape)
    first = np.where(observed, times, np.inf).min(axis=1, keepdims=True)
    last = np.where(observed, times, -np.inf).max(axis=1, keepdims=True)
    # Laid end to end on one axis, all the curves go through one call.
    start = first.min()
    shift = 2 * max(last.max() - start, np.ptp(grid)) * np.arange(len(curves))[:, None]
    known, wanted = times - start + shift, np.clip(grid, first, last) - start + shift
    return np.interp(wanted, known[observed], curves.values[observed])
