"""The compiled loops against plain NumPy and SciPy."""

import itertools
import shutil
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.bytecode import FunctionIdentity
from scipy import stats
from scipy.special import expit, log_expit

import bayes_cq as cq
import bayes_cq.compiled.nuts_density
from bayes_cq.compiled import bernoulli, crossings, intervals, ranks, small_systems
from bayes_cq.compiled.jit import kernel
from bayes_cq.results.bands import rank_band
from bayes_cq.specification.links import LINKS
from bayes_cq.support.arrays import step_chances, upper_triangle
from tests.helpers import TAU


@pytest.mark.parametrize(("thresholds", "spread"), [(2, 1), (101, 10), (37, 400), (2000, 1e-3)])
def test_logit_derivatives(thresholds, spread):
    rng = np.random.default_rng(0)
    eta, weights = spread * rng.normal(size=(30, thresholds)), rng.uniform(0.1, 3, 30)
    first = rng.integers(thresholds + 1, size=30)
    sign = np.where(np.arange(thresholds) >= first[:, None], 1.0, -1.0)
    score, curvature = eta.copy(), np.empty(eta.shape)
    value = weights @ bernoulli.derivatives(0, score, curvature, first, weights)

    assert value == pytest.approx(weights @ log_expit(sign * eta).sum(axis=1), rel=1e-12)
    exact = {"rtol": 1e-13, "atol": 1e-17}
    np.testing.assert_allclose(score / weights[:, None], sign * expit(-sign * eta), **exact)
    np.testing.assert_allclose(curvature / weights[:, None], expit(eta) * expit(-eta), **exact)


def test_a_predictor_that_is_not_a_number_is_not_hidden():
    eta = np.array([[0.0, np.nan, 1.0]])
    assert np.isnan(bernoulli.derivatives(0, eta, np.empty((1, 3)), np.array([1]), np.ones(1)))


@pytest.mark.parametrize(
    ("link", "errors"),
    [("logit", stats.logistic), ("probit", stats.norm), ("cloglog", stats.gumbel_l)],
)
def test_an_interval_has_its_chance_under_each_link(link, errors):
    rng, code = np.random.default_rng(0), LINKS[link].code
    low = rng.uniform(-5, 2, (12, 5))
    cells = np.stack([low, low + np.array([1e-4, 1e-2, 0.1, 1, 1.5])], axis=-1)
    is_open = np.resize([[0, 0], [1, 0], [0, 1]], (12, 2)).astype(bool)
    ends = np.where(is_open[:, None], [-40.0, 40.0], cells)
    chances = np.where(ends[..., :1] > 0, -np.diff(errors.sf(ends)), np.diff(errors.cdf(ends)))
    values, scores = intervals.log_intervals(code, cells.reshape(12, -1), is_open)
    np.testing.assert_allclose(values, np.log(chances[..., 0]), atol=1e-9)
    expected = errors.pdf(ends) * [-1, 1] / chances
    np.testing.assert_allclose(scores.reshape(cells.shape), expected, 1e-8, 1e-9)
    falling, closed = np.array([[1.0, 0.5, 1.0, 1.0]]), np.zeros((1, 2), bool)
    assert (intervals.log_intervals(code, falling, closed)[0] == -np.inf).all()


def test_calibration_cells_sort_the_cdf_but_not_the_slopes():
    rng = np.random.default_rng(0)
    eta, variances = 3 * rng.normal(size=(2, 9, 21))
    eta[0].sort()
    weights, cdf = rng.uniform(size=(9, 1)), expit(eta)
    slopes = weights * variances * cdf * (1 - cdf) * (1 - 2 * cdf)
    bernoulli.scale_by_curvature_slope(0, eta, variances, np.zeros(9, dtype=int), weights[:, 0])
    bernoulli.sorted_logistic(eta)
    chances = weights * step_chances(eta)
    np.testing.assert_allclose(variances, slopes, atol=1e-13)
    np.testing.assert_allclose(eta, np.sort(cdf), atol=1e-14)
    np.testing.assert_allclose(chances, weights * np.diff(np.sort(cdf), prepend=0), atol=1e-14)


@pytest.mark.parametrize("systems", [1, 96, 200])
def test_sweeps_match_lapack(systems):
    roots = np.random.default_rng(0).normal(size=(systems, 8, 5)) * np.logspace(0, 3, 5)
    matrices = np.eye(8) + roots @ roots.mT
    left, right, place = upper_triangle(8)
    packed = matrices[:, left, right].T.copy()
    small_systems.sweep(packed, place)
    found, inverses = packed.T[:, place], np.linalg.inv(matrices[:, 1:, 1:])
    np.testing.assert_allclose(-found[:, 1:, 1:], inverses, atol=1e-8)
    np.testing.assert_allclose(found[:, 1:, :1], inverses @ matrices[:, 1:, :1], atol=1e-6)


@pytest.mark.parametrize("shape", ["standard_normal", "standard_exponential", "random"])
def test_tail_values_are_found_and_exact(shape):
    draws = getattr(np.random.default_rng(0), shape)((500, 1001))
    draws += np.linspace(-3, 3, 500)[:, None]
    found = np.full((500, 2, 2), np.nan)
    ranks.tail_values(draws, 50, 1.645, 0.01, found)
    solved = ~np.isnan(found)
    assert solved.mean() > 0.99
    np.testing.assert_array_equal(found[solved], np.sort(draws)[:, [[49, 50], [-51, -50]]][solved])


@pytest.mark.filterwarnings("ignore::bayes_cq.IdentifiabilityWarning")
def test_every_kind_of_model_and_data_uses_the_same_compiled_code(tmp_path):
    data = cq.simulate.paper(snr=5, design="sparse", seed=0).data.assign(g=list("abcd") * 25)
    times = np.sort(np.random.default_rng(0).uniform(0, 10, (100, 30)))
    own_times = {"v": cq.Curves(data.filter(like="w_"), times)}
    for formula, curves in [
        ("y ~ 1", None),
        ("y ~ const(x)", None),
        ("y ~ x + re(g) + ff(w)", None),
        ("y ~ ff(v)", own_times),
    ]:
        fit = cq.Model(formula).fit(data, curves=curves, weights=np.full(100, 2), draws=20)
        fit.save(tmp_path / "fit.nc")
        for target in ("observed", "latent"):
            cq.load(tmp_path / "fit.nc").quantiles(data, TAU, target=target, curves=curves)
    cq.Model("y ~ x").fit(data, draws=20).check()
    for draws in (np.ones((300, 1000), dtype=int), np.ones((1000, 300)).T[:, 1:]):
        rank_band(draws, 0.9, "pointwise")
    kernels = [bernoulli.derivatives, bernoulli.sorted_logistic, crossings.crossings]
    kernels += [small_systems.sweep, ranks.tail_values]
    assert [len(each.signatures) for each in kernels] == [1] * 5


def test_a_kernel_runs_where_nothing_can_be_cached():
    names = {}
    exec("def double(x): return 2 * x", names)
    assert kernel(names["double"])(4) == 8


def test_cached_code_for_other_types_is_compiled_afresh(tmp_path, monkeypatch):
    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first = kernel(double)
    assert (first(4), first(0.25)) == (8, 0.5)
    whole, real = sorted(tmp_path.rglob("*.nbc"))
    real.write_bytes(whole.read_bytes())
    second = kernel(double)
    assert (second(0.25), second(4)) == (0.5, 8)
    assert (len(second.stats.cache_misses), len(second.stats.cache_hits)) == (1, 1)


def test_an_upgrade_of_a_file_that_a_loop_calls_is_noticed(tmp_path):
    shutil.copy(bayes_cq.compiled.jit.__file__, tmp_path)
    (tmp_path / "loop.py").write_text(
        "from helper import size\nfrom jit import kernel\n@kernel\ndef loop(): return size()"
    )
    for size in (1, 22):
        (tmp_path / "helper.py").write_text(
            f"from jit import inner\n@inner\ndef size(): return {size}"
        )
        command = [sys.executable, "-c", "import loop; print(loop.loop())"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == size


def test_numba_is_not_loaded_before_the_first_fit():
    code = (
        "import sys, bayes_cq.cli.app as _, bayes_cq as cq; cq.Model('y ~ x'); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "bayes_cq.inference.search.mode" in loaded
    assert "numba" not in loaded


class TwoMethods(NamedTuple):
    size: float

    def unbend(self, value):
        return value - self.size

    def pull_back(self, value):
        return value * self.size


def test_methods_that_were_compiled_by_different_processes_are_not_confused(monkeypatch):
    # Each process numbers its functions from one, so cached code can repeat a number in use.
    monkeypatch.setattr(FunctionIdentity, "_unique_ids", itertools.repeat(1))

    @numba.njit
    def both(form):
        return form.unbend(5.0), form.pull_back(5.0)

    assert both(TwoMethods(3.0)) == (2.0, 15.0)
