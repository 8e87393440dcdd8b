"""Shapes that real responses have: heaps, clusters, limits, and forms that the model lacks."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import bayes_cq as cq
from bayes_cq.compiled.levels import mapped
from benchmarks import shapes
from tests.helpers import assert_same, shifted

pytestmark = pytest.mark.filterwarnings("ignore::bayes_cq.ExtrapolationWarning")
ARMS, TAU = pd.DataFrame({"arm": ["a", "b"]}), np.linspace(0.1, 0.9, 9)


def table_of(design, seed=0):
    formula, n, quantile = shapes.DESIGNS[design]
    level, a, b = np.random.default_rng(seed).random((3, n))
    return formula, pd.DataFrame({"y": quantile(level, a, b), "a": a, "b": b})


def two_arms(first, second):
    return pd.DataFrame({"y": np.append(first, second), "arm": np.repeat(["a", "b"], len(first))})


def test_an_effect_keeps_its_size_in_the_upper_of_two_clusters():
    formula, data = table_of("two clusters")
    fit = cq.Model(formula).fit(data, seed=0)
    np.testing.assert_allclose(fit.quantile_effect("a", [0.3, 0.85]).estimate, 3.5, atol=0.6)
    assert "clusters" in fit.plan.reason["axis"]


def test_a_gap_that_a_number_explains_is_left_open():
    data = shifted(400).assign(x=lambda rows: rows.x + 30 * (rows.index % 2))
    fit = cq.Model("y ~ x").fit(data.assign(y=data.y + 60 * (data.index % 2)), seed=0)
    assert fit.contrast({"x": [16]}, {"x": [15]}, 0.5).estimate.item() == pytest.approx(2, abs=0.1)


def test_a_spread_follows_the_location_and_only_then():
    formula, data = table_of("in proportion")
    fit = cq.Model(formula).fit(data, seed=0)
    corner = fit.quantiles({"a": [0.05], "b": [0.05]}, 0.9).estimate.item()
    assert corner == pytest.approx(0.12 * np.exp(0.4 * ndtri(0.9)), abs=0.04)
    assert float(fit.plan.value["power of the spread"]) > 0.7
    data["y"] = np.exp(data.a + data.b) * np.random.default_rng(1).normal(size=len(data))
    assert "power of the spread" not in cq.Model(formula).fit(data, draws=20).plan.index


def test_a_score_that_piles_up_at_its_top_stops_there():
    rng = np.random.default_rng(0)
    y = np.minimum(np.round(62 - rng.gamma(1.6, 8, 400)), 60)
    fit = cq.Model("y ~ x").fit({"y": y, "x": rng.random(400)}, seed=0)
    assert fit.quantiles(None, 0.97).upper.max() == 60


def test_a_quantile_near_a_limit_that_two_subjects_reach_has_a_band():
    y = np.append(np.linspace(55, 95, 13), [100, 100])
    band = cq.Model("y ~ 1", bounds=(0, 100)).fit({"y": y}, seed=0).quantiles({"z": [0]}, 0.75)
    assert band.lower.item() < 92 < band.upper.item()


def test_a_log_with_a_limit_of_detection_has_positive_results():
    data = shifted(300).assign(y=lambda rows: np.exp(rows.y / 3))
    data = data.assign(side=-1 * (data.y < 0.5), y=data.y.clip(0.5))
    fit = cq.Model("log(y) ~ x").fit(data, censored="side", seed=0)
    assert (fit.mean({"x": [-1.0]}).lower > 0).all()
    ratio = fit.contrast({"x": [1.0]}, {"x": [0.0]}, of="mean", scale="ratio")
    assert ratio.lower.item() < np.exp(2 / 3) < ratio.upper.item()


@pytest.mark.parametrize("response", ["y", "log(y)"])
def test_quantiles_of_heaped_responses_rest_on_the_heaps(response):
    rng = np.random.default_rng(0)
    exact = np.exp(rng.normal(4, 0.3, (2, 3000))) + np.array([[0], [5]])
    data = two_arms(*np.where(rng.random(exact.shape) < 0.7, 5 * np.round(exact / 5), exact))
    fit = cq.Model(f"{response} ~ arm").fit(data, seed=0)
    found = fit.quantiles(ARMS, TAU).estimate.to_numpy()
    assert np.mean(found % 5 == 0) > 0.5
    own = data.groupby("arm").y.apply(lambda y: np.quantile(y, TAU))
    assert abs(found - np.vstack(own)).mean() < 0.6
    jump = fit.cdf(ARMS[:1], [54.999, 55]).estimate.diff("y").item()
    assert jump == pytest.approx(np.mean(data.y[:3000] == 55), abs=0.02)


@pytest.fixture(scope="module")
def rippled():
    """No nine knots can follow the second arm's quantile function."""
    levels = np.random.default_rng(0).random((2, 4000))
    levels[1] += 0.9 * np.sin(10 * np.pi * levels[1]) / (10 * np.pi)
    data = two_arms(*ndtri(levels))
    return data, cq.Model("y ~ arm").fit(data, seed=0)


def test_with_many_rows_quantiles_become_the_datas_own(rippled):
    data, fit = rippled
    tau = np.linspace(0.05, 0.95, 10)
    own = np.quantile(data.y[4000:], tau)
    plain = cq.Model("y ~ arm", tails="none").fit(data, seed=0)
    ours, without = (abs(f.quantiles(ARMS[1:], tau).estimate - own).mean() for f in (fit, plain))
    assert ours < 0.025 < without / 2
    assert fit.steps.moved["recalibration"] > 0.1 and "recalibration" not in plain.steps.index


def test_a_recalibrated_fit_is_one_distribution_and_survives_saving(rippled, tmp_path):
    fit = rippled[1]
    found = fit.quantiles(ARMS[1:], TAU)
    np.testing.assert_allclose(fit.cdf(ARMS[1:], found.estimate[0]).estimate[0], TAU, atol=1e-6)
    np.testing.assert_allclose(fit.forecast(ARMS[1:], TAU), found.estimate, atol=0.03)
    samples = fit.sample(ARMS[1:], 20_000, seed=0)
    np.testing.assert_allclose(np.quantile(samples, TAU), found.estimate[0], atol=0.06)
    fit.save(tmp_path / "fit.nc")
    assert_same(cq.load(tmp_path / "fit.nc").quantiles(ARMS[1:], TAU), found, 1e-12)


def test_the_map_of_levels_rises_and_inverts_whatever_the_moves():
    rng = np.random.default_rng(0)
    moves, which = rng.normal(0, 0.3, (50, 24)).astype(np.float32), np.arange(50)
    chances = np.tile(np.linspace(0.001, 0.999, 200), (50, 1))
    found = mapped(chances, moves, which, False)
    assert (np.diff(found) > 0).all()
    np.testing.assert_allclose(mapped(found, moves, which, True), chances, atol=1e-9)
    np.testing.assert_allclose(mapped(chances, 0 * moves, which, False), chances, atol=1e-12)


def test_the_check_names_a_stretch_whose_spread_is_off():
    rng = np.random.default_rng(0)
    x = rng.random(400)
    data = {"x": x, "y": x + rng.normal(size=400) * np.where(abs(x - 0.55) < 0.07, 0.1, 1)}
    verdict = cq.Model("y ~ const(x)").fit(data, seed=0).check().verdict
    named = re.search(r"Where x is (\S+) to (\S+), responses spread 0\.", verdict)
    np.testing.assert_allclose(np.array(named.groups(), float), [0.48, 0.62], atol=0.06)
