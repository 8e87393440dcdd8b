import numpy as np
import pytest

from bayes_cq.support.arrays import trapezoid_weights
from bayes_cq.support.splines import SplineBasis


@pytest.mark.parametrize("size", [4, 7, 20])
@pytest.mark.parametrize(("derivative", "cyclic"), [(1, False), (2, False), (2, True)])
def test_orthonormal_with_the_stated_roughness(size, derivative, cyclic):
    basis, unit = SplineBasis.make(3, 8, size, derivative, cyclic), np.linspace(0, 1, 20_001)
    values, weights = basis(3 + 5 * unit), trapezoid_weights(unit)[:, None]
    np.testing.assert_allclose(values.T @ (weights * values), np.eye(size), atol=1e-4)
    np.testing.assert_allclose(values[:, 0], 1)
    for _ in range(derivative):
        values = np.gradient(values, unit, axis=0, edge_order=2)
    penalty = values.T @ (weights * values)
    np.testing.assert_allclose(penalty, np.diag(basis.penalty), atol=1e-4 * penalty.max())


def test_straight_beyond_the_range():
    basis = SplineBasis.make(0, 1, 6)
    slope = (basis([1.0]) - basis([1 - 1e-7])) / 1e-7
    np.testing.assert_allclose(basis([3.0]), basis([1.0]) + 2 * slope, atol=1e-3)
