"""The engine against dense computations, finite differences and enumeration."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_cq as cq
from bayes_cq.inference.search.calibration import sandwich_adjustment
from bayes_cq.inference.search.marginal import Marginal
from bayes_cq.inference.search.mode import find_mode
from bayes_cq.support.cholesky import Cholesky
from tests.helpers import central_difference, dense_design, problem, shifted, solved

DISTRIBUTIONS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}


@pytest.fixture(params=list(DISTRIBUTIONS))
def case(request):
    data = shifted(60)
    weights = np.random.default_rng(1).uniform(0.5, 2, len(data))
    model = cq.Model("y ~ x + const(z)", np.linspace(-4, 4, 25), 0.3, link=request.param)
    objective, precision = problem(model, data, weights)
    below = data.y.to_numpy()[:, None] <= np.array(model.grid)
    matrix = dense_design(objective.predictor.products, objective.sides)
    errors = DISTRIBUTIONS[request.param]

    def log_likelihood(theta):
        eta = (matrix @ theta).reshape(below.shape)
        return weights @ np.where(below, errors.logcdf(eta), errors.logsf(eta)).sum(axis=1)

    mode = find_mode(objective, precision, 0.3)
    return objective, precision, mode, log_likelihood, matrix, errors


def test_likelihood_and_its_derivatives(case):
    objective, _, mode, log_likelihood, *_ = case
    theta = 0.9 * mode.point.mean
    expansion = objective.expand(theta)
    assert expansion.value == pytest.approx(log_likelihood(theta))
    gradient = central_difference(log_likelihood, theta)
    np.testing.assert_allclose(expansion.gradient, gradient, atol=1e-5)
    hessian = central_difference(lambda at: objective.expand(at).gradient, theta)
    np.testing.assert_allclose(expansion.information, -hessian, atol=1e-5)


def test_information_slope(case):
    objective, _, mode, *_ = case
    covariance, theta = mode.point.factor.inverse, mode.point.mean
    slope = central_difference(
        lambda t: np.sum(covariance * objective.expand(t).information), theta
    )
    found = objective.allowing_for(covariance, objective.expand(theta)).slope
    np.testing.assert_allclose(found, slope, atol=1e-5)


def test_the_mode_maximises_the_laplace_marginal(case):
    objective, precision, mode, log_likelihood, *_ = case

    def laplace(log_lam):
        diagonal = precision.diagonal(log_lam)
        theta = optimize.root(
            lambda t: 0.3 * objective.expand(t).gradient - diagonal * t, mode.point.mean, tol=1e-12
        ).x
        information = 0.3 * objective.expand(theta).information + np.diag(diagonal)
        sigma, wide = np.exp(-log_lam / 2), np.char.endswith(precision.names, "[null]")
        rates = [h.rate for h in np.array(precision.hyperpriors)[wide]]
        return (
            0.3 * log_likelihood(theta)
            + (np.log(diagonal).sum() - diagonal @ theta**2 - np.linalg.slogdet(information)[1]) / 2
            + np.sum(stats.halfcauchy(scale=[0.5, 0.3]).logpdf(sigma[~wide]) + np.log(sigma[~wide]))
            + np.sum(stats.gamma(1.5, scale=np.reciprocal(rates)).logpdf(sigma[wide] ** -2))
            + np.sum(log_lam[wide])
        )

    assert np.abs(central_difference(laplace, mode.point.log_lam, 1e-2)).max() < 2e-3


def test_marginal_derivatives(case):
    objective, precision, mode, *_ = case
    theta = mode.point.mean
    at = objective.allowing_for(mode.point.factor.inverse, objective.expand(theta))
    marginal = Marginal(at, 0.3, precision)
    log_lam = mode.point.log_lam + np.array([1.0, -0.7, 0.4, -0.3, 0.2])
    gradient, curvature = marginal.derivatives(marginal.at(log_lam))
    values = central_difference(lambda at: marginal.at(at).value, log_lam)
    np.testing.assert_allclose(gradient, values, atol=1e-6)
    slopes = central_difference(lambda at: marginal.derivatives(marginal.at(at))[0], log_lam)
    np.testing.assert_allclose(curvature, -slopes, atol=1e-6)


def test_score_variance_by_enumerating_the_response(case):
    objective, _, mode, _, matrix, errors = case
    theta, size = mode.point.mean, len(objective.predictor.positions)
    expected = 0.0
    for rows, weight in zip(
        matrix.reshape(-1, size, len(theta)), objective.data.counts, strict=True
    ):
        eta = np.sort(rows @ theta)
        below = np.arange(size) >= np.arange(size + 1)[:, None]
        log_ratios = errors.logpdf(eta) - np.array([errors.logcdf(eta), errors.logsf(eta)])
        scores = np.where(below, np.exp(log_ratios[0]), -np.exp(log_ratios[1])) @ rows
        probability = np.diff(errors.cdf(eta), prepend=0.0, append=1.0)
        expected += weight * scores.T @ (probability[:, None] * scores)
    found = objective.independent_variance(objective.expand(theta))
    np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


def test_sandwich_adjustment_gives_the_sandwich_covariance():
    rng = np.random.default_rng(0)
    information, variance = (m.T @ m for m in rng.normal(size=(2, 20, 6)))
    diagonal = rng.uniform(size=6)
    covariance = np.linalg.inv(0.2 * information + np.diag(diagonal))
    adjust = sandwich_adjustment(Cholesky(0.2 * information, diagonal), 0.2, variance, diagonal)
    sandwich = covariance @ (0.04 * variance + np.diag(diagonal) / 2) @ covariance
    np.testing.assert_allclose(adjust @ covariance @ adjust.T, sandwich, atol=1e-12)


def test_the_fall_along_one_penalty_is_that_of_a_new_factorisation():
    mode = solved(cq.Model("y ~ x + s(z)"), shifted())
    for which, step in enumerate(np.eye(len(mode.point.log_lam))):
        expected = mode.point.value - mode.marginal.at(mode.point.log_lam + 1.5 * step).value
        assert mode.marginal.fall_along(mode.point, which, 1.5) == pytest.approx(expected, abs=1e-6)
