import numpy as np
import pytest

import bayes_cq as cq
from bayes_cq.data.curves import estimation
from bayes_cq.data.curves.readings import Readings, design_at, residuals_of
from bayes_cq.support.arrays import upper_triangle
from bayes_cq.support.splines import SplineBasis


@pytest.mark.parametrize(
    ("points", "gaps", "own_times"),
    [(12, 0, False), (12, 0.4, False), (60, 0.4, False), (9, 0.2, True)],
)
def test_scores_match_a_dense_regression_for_each_curve(points, gaps, own_times):
    rng, basis, noise = np.random.default_rng(0), SplineBasis.make(0, 1, 8), 0.3
    times = rng.uniform(-0.01, 1.01, (25, points) if own_times else points)
    values = np.where(rng.random((25, points)) < gaps, np.nan, rng.normal(size=(25, points)))
    curves, mean, columns = cq.Curves(values, times), rng.normal(size=8), rng.normal(size=(4, 8))
    design = design_at(curves, basis)
    readings = Readings.of(curves, basis, design, residuals_of(curves, design, mean))
    scores, packed = readings.regress(columns, noise)
    covariances = np.broadcast_to(packed.T[:, upper_triangle(3)[2]], (25, 3, 3))

    grams = []
    for row, seen in enumerate(~np.isnan(values)):
        at = basis(np.broadcast_to(times, values.shape)[row, seen])
        shapes = at @ columns[1:].T
        covariance = np.linalg.inv(np.eye(3) + shapes.T @ shapes / noise)
        expected = covariance @ shapes.T @ (values[row, seen] - at @ (mean + columns[0])) / noise
        np.testing.assert_allclose(covariances[row], covariance, atol=1e-10)
        np.testing.assert_allclose(scores[:, row], expected, atol=1e-10)
        grams.append(at.T @ at)
    factors, weights = rng.normal(size=(2, 25)), rng.uniform(size=25)
    expected = np.tensordot(factors * weights, grams, axes=1)
    np.testing.assert_allclose(readings.summed_grams(factors, weights), expected, atol=1e-9)


@pytest.mark.parametrize("noise", [0.0, 0.5])
def test_stand_ins_for_complete_curves_change_nothing(monkeypatch, noise):
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 24)
    values = rng.normal(size=(300, 2)) @ [grid, np.sin(5 * grid)]
    curves = cq.Curves(values + noise * rng.normal(size=values.shape), grid)
    found = cq.FPCA(curves).recover(curves).values
    monkeypatch.setattr(estimation, "_stand_ins", lambda points, weights: (points, weights))
    np.testing.assert_allclose(found, cq.FPCA(curves).recover(curves).values, atol=1e-7)
