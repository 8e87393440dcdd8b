"""Effects at full size, and tests that agree with the classical ones where those are right."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cq as cq
from bayes_cq.results.effects.nested import NestedTest
from bayes_cq.results.effects.scores import Estimate
from bayes_cq.results.effects.term_tests import TermTests
from tests.helpers import shifted

# Student (1908): hours of sleep gained by ten patients under each of two drugs.
SLEEP = pd.DataFrame(
    {
        "extra": np.array(
            [7, -16, -2, -12, -1, 34, 37, 8, 0, 20, 19, 8, 11, 1, -1, 44, 55, 16, 46, 34]
        )
        / 10,
        "drug": np.repeat(["a", "b"], 10),
        "patient": list("ABCDEFGHIJ") * 2,
    }
)


def arms(effects, size=14, seed=0):
    arm = np.repeat(list("abcdefgh")[: len(effects)], size)
    y = np.repeat(effects, size) + np.random.default_rng(seed).normal(size=len(arm))
    return pd.DataFrame({"y": y, "arm": arm})


@pytest.mark.parametrize("blocks", ["patient", "(1 | patient)"])
def test_students_sleep_data(blocks):
    fit = cq.Model(f"extra ~ drug + {blocks}").fit(SLEEP, seed=0)
    assert fit.test_effects().p_null["drug"] < 0.02
    assert fit.average_effect("drug", 0.5).estimate.item() == pytest.approx(1.58, abs=0.3)


def test_p_follows_the_f_test():
    ours, theirs = [], []
    for seed in range(25):
        data = arms([0, 0, 0, 0, 0.8], seed=seed)
        ours.append(cq.Model("y ~ arm").fit(data, draws=20).test_effects().p_null["arm"])
        theirs.append(stats.f_oneway(*data.y.to_numpy().reshape(5, -1)).pvalue)
    assert stats.spearmanr(ours, theirs).statistic > 0.85
    assert abs(np.median(np.log(ours) - np.log(theirs))) < np.log(2)


def test_the_order_of_levels_does_not_matter():
    data = arms([1, 0, 0, 0, 0])
    p = [
        cq.Model("y ~ arm").fit(table, draws=20).test_effects().p_null["arm"]
        for table in (data, data.replace({"arm": {"a": "z"}}))
    ]
    assert p[0] == pytest.approx(p[1], rel=0.05)


def test_p_has_no_floor():
    data = shifted(300, g=np.repeat(np.arange(30), 10))
    data["y"] += 2 * np.random.default_rng(1).normal(size=30)[data.g]
    tests = cq.Model("y ~ x + re(g)").fit(data, seed=0, draws=50).test_effects()
    assert (tests.p_null[["x", "re(g)"]] > 0).all() and (tests.p_null[["x", "re(g)"]] < 1e-8).all()


def test_a_band_excludes_zero_just_if_the_test_rejects():
    fit = cq.Model("y ~ arm").fit(arms([0, 0.7, 0, -0.4], seed=2), seed=0)
    p = fit.test_effects().p_null["arm"]
    for alpha, rejects in ((1.1 * p, True), (0.9 * p, False)):
        band = fit.effect("arm", level=1 - alpha, band="simultaneous", informed=True)
        assert bool(((band.lower > 0) | (band.upper < 0)).any()) is rejects


def test_only_the_dots_terms_are_shrunk():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 20))).add_prefix("z").assign(arm=np.arange(200) % 2)
    noise = rng.normal(size=200)
    data["y"] = 0.25 * data.arm + noise - pd.Series(noise).groupby(data.arm).transform("mean")

    def effect(formula, **prior):
        fit = cq.Model(formula, prior=cq.Prior(**prior)).fit(data, seed=0, draws=50)
        return fit.average_effect("arm", [0.25, 0.5, 0.75]).estimate.mean().item(), fit.plan.value

    alone, plan = effect("y ~ arm")
    assert alone == pytest.approx(0.25, abs=0.04) and plan["shrunk terms"] == "none"
    among_noise, plan = effect("y ~ arm + .")
    assert among_noise == pytest.approx(alone, abs=0.05)
    assert "z0" in plan["shrunk terms"] and "arm" not in plan["shrunk terms"]
    assert effect("y ~ arm + .", shrink=True)[0] < among_noise - 0.04


def test_pairs_hold_together_as_tukeys_do():
    data = arms([0, 0.5, 1, 0], size=100)
    pairs = cq.Model("y ~ const(arm)").fit(data, seed=0, draws=4000).pairwise("arm")
    tukey = stats.tukey_hsd(*data.y.to_numpy().reshape(4, -1))
    a, b = (pairs[side].map("abcd".index).to_numpy(int) for side in "ab")
    limits = tukey.confidence_interval(0.9)
    np.testing.assert_allclose(pairs.estimate, tukey.statistic[a, b], atol=0.08)
    np.testing.assert_allclose(pairs.upper - pairs.lower, (limits.high - limits.low)[a, b], 0.15)
    assert ((pairs.p < 0.1) == (pairs.lower * pairs.upper > 0)).all()


@pytest.mark.parametrize("first", [1.5, 2.5, 3.6])
def test_the_p_of_nested_directions_is_what_many_draws_give(first):
    shares = {1: 0.2, 2: 0.2, 4: 0.5, 8: 0.1}
    scores = np.append(first, np.zeros(7))
    p = NestedTest(Estimate(scores, np.eye(8), np.eye(8), 1e9), shares).p
    sums = np.random.default_rng(0).chisquare(1, (2_000_000, 8)).cumsum(axis=1)
    least = min(stats.chi2.sf(first**2, rank) / share for rank, share in shares.items())
    limits = [stats.chi2.isf(least * share, rank) for rank, share in shares.items()]
    assert p == pytest.approx(np.mean((sums[:, [0, 1, 3, 7]] > limits).any(axis=1)), rel=0.06)


def test_a_variance_is_tested_at_the_edge_of_its_range():
    """With balanced groups the F test is exact, and a plain χ² would give twice its p."""
    ratios = []
    for seed in range(12):
        rng, g = np.random.default_rng(seed), np.repeat(np.arange(60), 5)
        y = 0.3 * rng.normal(size=60)[g] + rng.normal(size=300)
        model = cq.Model("y ~ re(g)", link="probit")
        p = model.fit(pd.DataFrame({"y": y, "g": g}), draws=20).test_effects().p_null["re(g)"]
        ratios.append(p / stats.f_oneway(*y.reshape(60, 5)).pvalue)
    assert 0.7 < np.median(ratios) < 1.5


@pytest.mark.parametrize("deviation", [0.2, 5.0])
def test_a_variances_p_is_that_of_all_groups_though_a_part_goes_first(deviation, monkeypatch):
    rng, g = np.random.default_rng(0), np.repeat(np.arange(200), 5)
    data = pd.DataFrame({"y": deviation * rng.normal(size=200)[g] + rng.normal(size=1000), "g": g})
    fit = cq.Model("y ~ re(g)").fit(data, draws=20)
    whole = fit.test_effects().p_null["re(g)"]
    monkeypatch.setattr("bayes_cq.results.effects.variance_tests._PART_SIZES", (300,))
    assert fit.test_effects().p_null["re(g)"] == pytest.approx(whole, rel=1e-6, abs=0)


def test_the_dots_columns_leave_a_named_terms_priors_alone():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 22))).add_prefix("z")
    priors = cq.Model("z0 ~ z1 + .").fit(data, draws=20).priors.prior
    assert "scale=0.075," in priors["z1[spread]"]
    assert "scale=0.0357," in priors["z2[spread]"]


def test_blocks_use_up_degrees_of_freedom():
    block, arm = np.divmod(np.arange(24), 2)
    y = block + arm + np.random.default_rng(0).normal(size=24)
    data = pd.DataFrame({"y": y, "arm": arm, "block": block})
    state = cq.Model("y ~ arm + C(block)").fit(data, draws=20)._state
    assert TermTests(state).parts("arm")["shift"].test.estimate.freedom == pytest.approx(
        11, abs=1.5
    )


@pytest.mark.parametrize("seed", [6, 40])
def test_a_sharp_edge_does_not_make_a_null_effect_clear(seed):
    rng, row = np.random.default_rng(seed), np.arange(96)
    data = pd.DataFrame({"n": row % 2, "p": row // 2 % 2, "k": row // 4 % 2, "block": row // 8})
    errors = rng.lognormal(0, 0.8, 96) / 1.304
    data["y"] = errors + 1.5 * rng.standard_normal(12)[data.block]
    tests = cq.Model("y ~ n + p + k + (1 | block)").fit(data, draws=20).test_effects()
    # This test of ranks is handed the true errors.
    assert tests.p_null["n"] > stats.ranksums(errors[1::2], errors[::2]).pvalue / 10
