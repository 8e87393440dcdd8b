"""The evidence for a term's spread and tails, and the cheaper H and J of a search."""

import numpy as np
import pytest
from scipy import stats

import bayes_cq as cq
from bayes_cq.inference.search.clear_tails import _MODELS, _log_bayes_factors
from tests.helpers import shifted


def test_the_evidence_is_that_of_a_normal_model_whatever_the_rate():
    rng = np.random.default_rng(0)
    columns, y = rng.normal(size=(200, 7)), rng.normal(size=200)
    y += columns[:, 2] / 2
    own, part, sizes = np.arange(1, 6), np.array([0, 1, 1, 2, 2]), np.full(5, 0.3)
    diagonal = np.array([1e-3, 5.0, 40.0, 40.0, 9.0, 9.0, 1e-3])

    def direct(has):
        variances = 1 / diagonal
        variances[own] = has * sizes**2
        covariance = np.eye(len(y)) + columns * variances @ columns.T
        return stats.multivariate_normal.logpdf(y, cov=covariance)

    expected = np.array([direct(has) for has in _MODELS[:, part]])
    for rate in (1.0, 0.3):
        gram = columns.T @ columns
        covariance = np.linalg.inv(rate * gram + np.diag(diagonal))
        theta = covariance @ (rate * columns.T @ y)
        found = _log_bayes_factors(theta, diagonal, covariance, (rate**2 * gram,), own, sizes, part)
        np.testing.assert_allclose(found, expected - expected[0], atol=0.03)


@pytest.mark.parametrize("seed", [0, 3, 7])
def test_no_threshold_is_skipped_where_they_are_already_far_apart(seed):
    data = shifted(200, seed).assign(y=lambda rows: np.exp(rows.y / 2))
    assert cq.Model("y ~ x", grid=cq.Grid(axis="plain")).fit(data, seed=0).converged
