"""Cubic B-spline bases, orthonormal and rotated so that their penalty is diagonal."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import linalg

from bayes_cq.support.arrays import Array, fix_signs
from bayes_cq.support.records import stored

DEGREE = 3


@stored("spline_basis")
@dataclass(frozen=True, eq=False)
class SplineBasis:
    """Functions on [lower, upper] with unit mean square, ordered from smooth to rough.

    The first is the constant. Under a curvature penalty the second is the straight line.
    ``penalty`` is each one's integrated squared derivative, with the range scaled to [0, 1].
    """

    lower: float
    upper: float
    rotation: Array
    penalty: Array = field(metadata={"stored_as": "roughness"})
    cyclic: bool = False
    #: Beyond the range the rough functions level off over this share of it; None if they go on.
    levelling: float | None = None
    #: For how many ranges the straight line goes on, before it levels off within one more.
    straight_for: float = np.inf

    @classmethod
    def make(
        cls, lower: float, upper: float, size: int, derivative: int = 2, cyclic: bool = False
    ) -> "SplineBasis":
        """A basis of ``size`` functions with equally spaced knots."""
        return cls(float(lower), float(upper), *_diagonalise(size, derivative, cyclic), cyclic)

    @property
    def size(self) -> int:
        return self.rotation.shape[1]

    def __call__(self, points: Array) -> Array:
        """Every function at ``points``, continued as a straight line beyond the range."""
        unit = (np.asarray(points, dtype=float) - self.lower) / (self.upper - self.lower)
        if self.cyclic:
            return _evaluate(self.rotation, unit % 1.0)
        inside = unit.clip(0.0, 1.0)
        values = _evaluate(self.rotation, inside)
        if (beyond := unit != inside).any():
            slopes = _evaluate(self.rotation, inside[beyond], derivative=1)
            steps = (unit - inside)[beyond][:, None]
            further = np.maximum(abs(steps) - self.straight_for, 0.0)
            steps = steps + np.sign(steps) * (np.tanh(further) - further)
            if self.levelling is not None:
                levelled = self.levelling * np.tanh(steps / self.levelling)
                steps = np.where(self.penalty > 0, levelled, steps)
            values[beyond] += steps * slopes
        return values


def _evaluate(coefficients: Array, unit: Array, derivative: int = 0) -> Array:
    # scipy.interpolate is slow to import, and `bayes-cq --help` has no use for it.
    from scipy.interpolate import BSpline

    intervals = len(coefficients) - DEGREE
    knots = np.arange(-DEGREE, intervals + DEGREE + 1) / intervals
    return BSpline.construct_fast(knots, np.ascontiguousarray(coefficients), DEGREE)(
        unit, nu=derivative
    )


@cache
def _diagonalise(size: int, derivative: int, cyclic: bool) -> tuple[Array, Array]:
    """B-spline coefficients of the penalty's eigenfunctions, and its eigenvalues."""
    raw = np.eye(size)
    if cyclic:
        raw = np.vstack([raw, raw[:DEGREE]])
    intervals = len(raw) - DEGREE
    # Four Gauss points an interval integrate a product of cubics exactly.
    nodes, weights = np.polynomial.legendre.leggauss(DEGREE + 1)
    points = ((np.arange(intervals)[:, None] + (nodes + 1) / 2) / intervals).ravel()
    weights = np.tile(weights, intervals)[:, None] / (2 * intervals)
    values, slopes = _evaluate(raw, points), _evaluate(raw, points, derivative)
    gram, squares = values.T @ (weights * values), slopes.T @ (weights * slopes)

    # Repeated eigenvalues leave their eigenvectors arbitrary, so those are written out.
    if cyclic:
        frequency = (np.arange(size) + 1) // 2
        phase = np.pi / 2 * (np.arange(size) % 2)
        vectors = np.cos(2 * np.pi * np.outer(np.arange(size), frequency) / size - phase)
        if size % 2 == 0:
            vectors[:, -1] = (-1.0) ** np.arange(size)
    else:
        vectors = fix_signs(linalg.eigh(squares, gram)[1])
        line = np.linspace(-1.0, 1.0, size)
        vectors[:, :derivative] = np.vander(line, derivative, increasing=True)
    vectors /= np.sqrt(np.sum(vectors * (gram @ vectors), axis=0))
    penalty = np.sum(vectors * (squares @ vectors), axis=0)
    penalty[: 1 if cyclic else derivative] = 0.0
    return raw @ vectors, penalty
