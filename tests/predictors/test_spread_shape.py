"""The predictor with a spread and a shape, against finite differences and dense algebra."""

from functools import partial

import numpy as np
import pytest

import bayes_cq as cq
from bayes_cq.specification.links import LINKS
from tests.helpers import central_difference, shifted, solved

SETTINGS = [
    ("y ~ x + const(z)", {}),
    ("y ~ s(x, k=4)", {"shape": "fixed", "link": "probit"}),
    ("y ~ const(x)", {"link": "cloglog"}),
    ("y ~ 1", {"spread": "x + z"}),
    ("y ~ x + z", {"tails": "s(x, k=4) + z"}),
    ("y ~ x", {"spread": "none", "shape": "fixed", "tails": "x"}),
]


@pytest.fixture(params=SETTINGS, ids=str)
def case(request):
    formula, settings = request.param
    model = cq.Model(formula, np.linspace(-4, 4, 15), **settings)
    mode = solved(model, shifted(30), weights=1 + np.arange(30) % 3)
    objective, rng = mode.objective, np.random.default_rng(0)
    theta = mode.point.mean + 0.1 * rng.normal(size=len(mode.point.mean))
    linearise = partial(objective.predictor.linearise, objective.sides)
    jacobian = central_difference(lambda at: linearise(at).cells, theta, 1e-6)
    return objective, theta, linearise(theta), jacobian.transpose(1, 2, 0), rng


def test_products_with_the_jacobian(case):
    _, _, at, jacobian, rng = case
    by_cell = rng.random(at.cells.shape)
    for found, expected in [
        (at.pull_back(by_cell), np.einsum("ilp,il->p", jacobian, by_cell)),
        (at.pull_back_by_row(by_cell), np.einsum("ilp,il->ip", jacobian, by_cell)),
        (at.gram(by_cell), np.einsum("ilp,il,ilq->pq", jacobian, by_cell, jacobian)),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


def test_the_variance_of_steps_by_enumerating_them(case):
    _, _, at, jacobian, rng = case
    cdf, gain, weights = (
        np.sort(rng.random(at.cells.shape)),
        rng.random(at.cells.shape),
        rng.random(30),
    )
    steps, expected = np.arange(15) >= np.arange(16)[:, None], 0.0
    for own, gains, rows, weight in zip(cdf, gain, jacobian, weights, strict=True):
        chances = np.diff(own, prepend=0.0, append=1.0)
        expected += weight * np.cov((steps * gains @ rows).T, aweights=chances, ddof=0)
    found = at.step_variance(cdf, gain, weights)
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


def test_predictions_are_the_cells_that_were_fitted(case):
    objective, theta, at, *_ = case
    curves = objective.predictor.curve_draws(objective.sides, np.array([0 * theta, theta]))
    np.testing.assert_allclose(
        curves.bend(curves.adjusted(curves.eta()))[1::2], at.cells, atol=1e-10
    )


@pytest.mark.parametrize("link", LINKS)
def test_the_form_integrates_its_slopes_and_is_inverted_exactly(link):
    objective = solved(cq.Model("y ~ x", link=link), shifted(60)).objective
    form, side, u = objective.design.form, objective.sides[-1][:1], np.linspace(-12, 12, 24_001)
    thetas = np.random.default_rng(0).normal(size=(2, objective.design.size)) * [[0], [0.7]]
    scales, errors = form.draws(side, thetas)
    identity, g = errors.levels(u)[0].T
    np.testing.assert_allclose(identity, u, atol=1e-12)
    slopes = np.interp(u, form.knots, errors.slopes[0, 1])
    np.testing.assert_allclose(np.diff(g) / np.diff(u), (slopes[1:] + slopes[:-1]) / 2, atol=2e-3)
    np.testing.assert_allclose(errors.bend(g[None], np.array([1]))[0], u, atol=1e-8)
    cells, gains = form.at(side, thetas[1]).bend(g[None] / scales[0, 1])
    np.testing.assert_allclose([cells[0], gains[0]], [u, scales[0, 1] / slopes], atol=1e-8)
