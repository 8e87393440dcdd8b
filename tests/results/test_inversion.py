import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq.predictors.rising import knees_of
from bayes_cq.results.curves.distributions import distributions

TAU = np.array([1e-4, 0.1, 0.5, 0.9, 1 - 1e-4])


@pytest.fixture(scope="module")
def grouped():
    rng, g = np.random.default_rng(0), np.arange(400) // 5
    x, modes = rng.normal(size=400), rng.choice([-2.5, 2.5], 400)
    y = x + rng.normal(size=80)[g] + modes + 0.5 * rng.normal(size=400)
    data = pd.DataFrame({"x": x, "g": g, "y": y})
    return cq.Model("y ~ x + (1 | g)", cq.Grid(axis="plain")).fit(data, seed=0, draws=100), data


def test_steps_are_raised_alike_whether_or_not_a_curve_is_written_out(grouped):
    state = grouped[0]._state
    (some,) = distributions(state, state.data.covariates[:20], "observed")
    thresholds, cells = state.design.thresholds, state.design.link.predictor(TAU)
    assert (np.diff(some.curves.eta()) < knees_of(thresholds)).any()
    written = some.positions_at(np.tile(cells[:, None], some.shape[1]))
    np.testing.assert_allclose(some.quantiles(TAU), thresholds.response_at(written), atol=1e-8)


def test_known_and_new_groups_together_get_what_each_gets_alone(grouped):
    fit, data = grouped
    rows = data[:4].assign(g=[0, 900, 1, 901])
    alone = [fit.quantiles(rows[at : at + 1], TAU[1:4]) for at in range(4)]
    together = fit.quantiles(rows, TAU[1:4])
    for part in together:
        np.testing.assert_allclose(together[part], np.vstack([own[part] for own in alone]))
