"""The covariance of one group's effects, from parameters that may take any value.

Each effect has a log standard deviation ω, and each correlated pair a parameter u. Row a of the
correlations' Cholesky factor is (sinh u_a0, …, sinh u_a,a−1, 1), scaled to unit length. With two
effects the correlation is tanh u, which a standard normal u spreads almost evenly over (−1, 1).
"""

from typing import NamedTuple

import numpy as np

from bayes_cq.support.arrays import Array

_IMAGINARY, _STEP = 1e-30, 1e-5


def covariance_root(u: Array, omega: Array) -> Array:
    """Lower triangular, along two last axes."""
    count = omega.shape[-1]
    rows = np.zeros((*omega.shape, count), np.result_type(u, omega)) + np.eye(count)
    if u.shape[-1]:
        rows[..., *np.tril_indices(count, -1)] = np.sinh(u)
    return rows * (np.exp(omega) / np.sqrt(np.sum(rows**2, axis=-1)))[..., None]


class Normal(NamedTuple):
    """The log density is ``constant`` − bᵀ ``precision`` b / 2. Or the derivatives of those."""

    precision: Array
    constant: Array

    @classmethod
    def at(cls, parameters: Array, count: int) -> "Normal":
        """``parameters`` are u and then the ``count`` ω, along the last axis."""
        root = covariance_root(*np.split(parameters, [parameters.shape[-1] - count], axis=-1))
        inverse = np.linalg.inv(root)
        return cls(inverse.mT @ inverse, -np.log(root.diagonal(0, -2, -1)).sum(axis=-1))

    @classmethod
    def slopes(cls, parameters: Array, count: int) -> "Normal":
        """By a complex step, which is exact to rounding."""
        moved = parameters[..., None, :] + 1j * _IMAGINARY * np.eye(parameters.shape[-1])
        return cls(*(part.imag / _IMAGINARY for part in cls.at(moved, count)))

    @classmethod
    def curvatures(cls, parameters: Array, count: int) -> "Normal":
        steps = _STEP * np.eye(len(parameters))
        both = cls.slopes(np.array([parameters + steps, parameters - steps]), count)
        return cls(*((up - down) / (2 * _STEP) for up, down in both))

    def log_density(self, effects: Array) -> Array:
        """For effects along the last axis, which gives way to the leading axes of the precision."""
        squares = effects[..., None] * effects[..., None, :]
        return self.constant - np.tensordot(squares, self.precision, ([-2, -1], [-2, -1])) / 2
