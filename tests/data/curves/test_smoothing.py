import numpy as np
import pytest

from bayes_cq.data.curves.smoothing import smooth_columns


def averaged_ridge(normal, target, precision, weights, noise):
    """The posterior mean and its degrees of freedom, by a dense solve for each weight."""
    systems = normal + weights[:, None, None] * np.diag(precision)
    solutions = np.linalg.solve(systems, target)
    evidence = solutions @ target / noise - np.linalg.slogdet(systems)[1]
    belief = np.exp((evidence - evidence.max()) / 2) * weights ** (len(target) / 2)
    belief /= belief.sum()
    return belief @ solutions, belief @ np.trace(np.linalg.solve(systems, normal), 0, 1, 2)


@pytest.mark.parametrize(("size", "times"), [(4, 30), (20, 30), (20, 6), (40, 90)])
def test_columns_are_smoothed_as_by_dense_ridge_regressions(size, times):
    rng, relative, noise = np.random.default_rng(size), np.logspace(-6, 1, 30), 0.5
    design, scores = rng.normal(size=(times, size)), rng.normal(size=(times, 3))
    readings = rng.normal(size=times)
    normal = np.einsum("tj,tk,ta,tb->jkab", scores, scores, design, design)
    targets = (scores.T * readings) @ design
    prior_sd = np.array([1 / (1 + np.arange(size)), 1 / (1 + np.arange(size)) ** 2])
    offset, columns = np.append([0, 0], rng.normal(size=size - 2)), rng.normal(size=(3, size))

    expected, freedom = columns.copy(), 0.0
    for j in range(3):
        expected[j] = 0.0 if j else -offset
        target = targets[j] - np.einsum("kab,kb->a", normal[j], expected)
        precision = prior_sd[min(j, 1)] ** -2 * ((j > 0) | (np.arange(size) > 1))
        step, used = averaged_ridge(
            normal[j, j], target, precision, np.trace(normal[j, j]) * relative, noise
        )
        expected[j] += step
        freedom += used
    residuals = readings - np.sum(scores * (design @ expected.T), axis=1)

    found = smooth_columns(columns, normal, targets, offset, prior_sd, relative, noise)
    np.testing.assert_allclose(columns, expected, atol=1e-8)
    np.testing.assert_allclose(found, [freedom, readings @ readings - residuals @ residuals])
