"""Curves' readings, reduced to the sums that a regression on a spline basis needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_cq.data.curves.container import Curves
from bayes_cq.support.arrays import Array, upper_triangle
from bayes_cq.support.splines import DEGREE, SplineBasis


@dataclass(frozen=True, eq=False)
class Readings:
    """Curves lie along the last axis. Curve i has the Gram matrix Σ_f features[f, i] · shapes[f].

    There are far fewer features than entries in a Gram matrix. When all curves are read at the same
    times, ``features`` has one column for them all.
    """

    features: Array
    shapes: Array
    #: The basis times the readings' departures from a mean curve.
    cross: Array

    @classmethod
    def of(cls, curves: Curves, basis: SplineBasis, design: Array, residuals: Array) -> Self:
        """From `design_at` and `residuals_of`."""
        observed = ~np.isnan(curves.values)
        if design.ndim == 3:
            cross = np.einsum("ij,ijk->ki", residuals, design)
        else:
            cross = design.T @ residuals.T
            if (observed == observed[0]).all():
                seen = design[observed[0]]
                return cls(np.ones((1, 1)), (seen.T @ seen)[None], cross)
            if len(design) <= (DEGREE + 1) * basis.size:
                return cls(observed.T.astype(float), design[:, :, None] * design[:, None], cross)
        left, right, shapes = _band(basis)
        splines = design @ np.linalg.inv(basis.rotation)
        if design.ndim == 2:
            return cls((splines.T[left] * splines.T[right]) @ observed.T, shapes, cross)
        grams = splines.mT @ (splines * observed[:, :, None])
        return cls(grams.transpose(1, 2, 0)[left, right], shapes, cross)

    @property
    def same_times(self) -> bool:
        return self.features.shape[1] == 1

    def pooled(self, weights: Array) -> Array:
        """Weights of curves as weights of the columns of ``features``."""
        return weights.sum(axis=-1, keepdims=True) if self.same_times else weights

    def grams(self) -> Array:
        """The Gram matrices in full, with curves first."""
        return np.tensordot(self.features.T, self.shapes, axes=1)

    def summed_grams(self, factors: Array, weights: Array) -> Array:
        """For each row of ``factors``, the sum over curves of factor · weight · Gram matrix."""
        shares = factors @ (self.features * weights).T
        flat = np.dot(shares, self.shapes.reshape(len(self.shapes), -1))
        return flat.reshape(len(factors), *self.shapes.shape[1:])

    def regress(self, columns: Array, noise: float) -> tuple[Array, Array]:
        """The scores of the model columns[0] + Σ score_j · columns[j], given the readings.

        Returns their means, and their covariances in the order of `upper_triangle`.
        """
        from bayes_cq.compiled.small_systems import sweep

        count = len(columns)
        left, right, place = upper_triangle(count)
        scaled = columns / noise
        packed = np.dot((scaled @ self.shapes @ columns.T)[:, left, right].T, self.features)
        packed[place.diagonal()] += 1.0
        pulls = scaled[1:] @ self.cross - packed[1:count]
        if not self.same_times:
            packed[1:count] = pulls
        sweep(packed, place)
        covariances = np.negative(packed[count:], out=packed[count:])
        if self.same_times:
            return covariances[upper_triangle(count - 1)[2], 0] @ pulls, covariances
        return packed[1:count], covariances


def _band(basis: SplineBasis) -> tuple[Array, Array, Array]:
    """The pairs of B-splines that overlap, and each pair's part of a Gram matrix."""
    left, right, _ = upper_triangle(basis.size)
    left, right = left[right - left <= DEGREE], right[right - left <= DEGREE]
    shapes = basis.rotation[left, :, None] * basis.rotation[right, None, :]
    return left, right, (shapes + shapes.mT) / np.where(left == right, 2, 1)[:, None, None]


def design_at(curves: Curves, basis: SplineBasis) -> Array:
    """The basis at the curves' times: (points, size), with subjects first if times differ."""
    times = np.where(np.isnan(curves.grid), basis.lower, curves.grid)
    return basis(times.ravel()).reshape(*times.shape, basis.size)


def residuals_of(curves: Curves, design: Array, coefficients: Array) -> Array:
    """The readings less a curve, or less a curve each, and zero in the gaps."""
    if design.ndim == 2:
        residuals = curves.values - coefficients @ design.T
    else:
        residuals = curves.values - (design @ coefficients[..., None])[..., 0]
    gaps = np.isnan(residuals)
    if gaps.any():
        np.put(residuals, np.flatnonzero(gaps), 0.0)
    return residuals
