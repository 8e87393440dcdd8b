import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cq as cq
from tests.helpers import TAU, shifted


@pytest.fixture(scope="module")
def mixed():
    """x shifts y, scale only spreads it, one level of g shifts it, and z and ff(v) do nothing."""
    rng = np.random.default_rng(0)
    data = shifted(800, scale=rng.integers(0, 2, 800), g=rng.choice(list("abc"), 800))
    data["y"] = data.x + (data.y - 2 * data.x) * (1 + data.scale) + (data.g == "c")
    data = data.join(cq.simulate.paper(n=800, snr=10, seed=0).data.filter(like="w_"))
    return cq.Model("y ~ x + scale + const(g) + z + ff(w, k=7)").fit(data, seed=0), data


def test_real_effects_are_found_and_null_ones_are_not(mixed):
    tests = mixed[0].test_effects()
    assert list(tests) == ["p_null", "excludes_zero", "p_constant", "p_spread", "p_tails"]
    assert list(tests.index[~tests.excludes_zero]) == ["z", "ff(w)"]
    assert tests.p_constant["scale"] < 0.01
    assert tests.p_constant["z"] > 0.05
    assert np.isnan(tests.p_constant["const(g)"])


@pytest.mark.parametrize("term", ["z", "ff(w)"])
def test_p_null_is_where_the_band_starts_to_exclude_zero(mixed, term):
    fit = mixed[0]
    p_null = fit.test_effects().p_null[term]
    for alpha, expected in [(p_null + 1e-6, True), (p_null - 1e-6, False)]:
        band = fit.effect(term, 1 - alpha, band="simultaneous", informed=True)
        assert bool(((band.lower > 0) | (band.upper < 0)).any()) is expected
        assert fit.test_effects(1 - alpha).excludes_zero[term] == expected


@pytest.mark.filterwarnings("ignore::bayes_cq.IdentifiabilityWarning")
def test_directions_that_the_curves_never_take_do_not_hide_their_effect():
    study = cq.simulate.paper("logistic", 300, seed=0)
    fit = cq.Model(study.formula).fit(study.data, seed=0)
    assert fit.test_effects().p_null["ff(w)"] < 0.002
    informed = fit.effect("ff(w)", informed=True).sel(y=study.data.y.median(), method="nearest")
    t = informed.t.to_numpy()
    beta = sum(wave(k * np.pi * t / 5) for wave in (np.cos, np.sin) for k in (1, 2)) / 5**0.5
    assert informed.attrs["components"] == 4
    np.testing.assert_allclose(informed.estimate, -2 * beta / 2.75, atol=0.2)


def test_tests_do_not_depend_on_units(mixed):
    fit, data = mixed
    other = fit.model.fit(data.assign(y=data.y * 1000 + 1e6, z=data.z * 1000 + 1e6), seed=0)
    pd.testing.assert_frame_equal(other.test_effects(), fit.test_effects())


def test_a_contrast_is_the_difference_of_the_draws(mixed):
    fit, data = mixed
    a, b = data[:3].assign(scale=1), data[3:4]
    result = fit.contrast(a, b, TAU, negligible=(-0.5, 2))
    draws = (fit.quantile_draws(a, TAU) - fit.quantile_draws(b, TAU).squeeze("row", drop=True))[0]
    expected = fit.quantiles(a, TAU).estimate - fit.quantiles(b, TAU).estimate.to_numpy()
    np.testing.assert_allclose(result.estimate, expected)
    np.testing.assert_allclose(result.upper, draws.quantile(0.95, "draw", method="weibull"))
    np.testing.assert_allclose(result.p_positive, (draws > 0).mean("draw"))
    np.testing.assert_allclose(result.p_negligible, ((draws > -0.5) & (draws < 2)).mean("draw"))
    with pytest.raises(cq.DataError, match="a has 3 rows and b has 2"):
        fit.contrast(a, data[:2], 0.5)


@pytest.mark.parametrize(
    ("covariate", "change", "truth"),
    [
        ("x", 0.5, 0.5),
        ("scale", None, stats.logistic.ppf(TAU)),
        ("g", ("a", "c"), 1.0),
        ("w", 1, 0.0),
    ],
)
def test_average_effects_are_near_the_truth(mixed, covariate, change, truth):
    result = mixed[0].average_effect(covariate, TAU, change, level=0.999)
    assert ((result.lower < truth) & (truth < result.upper)).all()


def test_negligible_effects_and_bad_requests(mixed):
    fit = mixed[0]
    assert fit.effect("const(g)", negligible=0.4).p_negligible.round(0).to_numpy().tolist() == [
        1,
        0,
    ]
    with pytest.raises(cq.OptionError, match=r"change=\(from, to\)"):
        fit.average_effect("g", 0.5)
    with pytest.raises(cq.OptionError, match="negligible must be"):
        fit.effect("x", negligible=-1)


def test_selection_removes_null_terms_whole_and_spares_named_ones(mixed):
    fit, data = mixed
    edf = cq.Model(fit.model.formula, prior=cq.Prior(select=True)).fit(data).edf
    assert (edf[["z", "ff(w)"]] < 0.1).all()
    assert (edf[["x", "scale", "const(g)"]] > 0.8).all()
    spared = cq.Prior(select=True, terms={"z": cq.HalfStudentT()})
    assert cq.Model(fit.model.formula, prior=spared).fit(data).edf["z"] > 1


def test_selection_does_not_drop_a_real_interaction_on_its_way_to_the_mode():
    study = cq.simulate.sows(400, seed=7)
    edf = cq.Model(study.formula, prior=cq.Prior(select=True)).fit(study.data, draws=20).edf
    assert edf["humidity:ff(temp)"] > 0.5


def test_samples_follow_the_fitted_quantiles(mixed):
    fit, data = mixed
    responses = fit.sample(data[:2], 20_000, seed=0)
    shares = (responses <= fit.quantiles(data[:2], TAU).estimate).mean("sample")
    np.testing.assert_allclose(shares, [TAU, TAU], atol=0.015)
    assert responses.identical(fit.sample(data[:2], 20_000, seed=0))


@pytest.mark.filterwarnings("ignore::bayes_cq.ConvergenceWarning")
def test_selection_under_nuts():
    model = cq.Model("y ~ x + z", prior=cq.Prior(select=True))
    edf = model.fit(shifted(), "nuts", seed=0, chains=2, draws=300).edf
    assert edf["z"] < 0.3 < 0.9 < edf["x"]


def test_plots_mark_where_the_band_excludes_zero(mixed):
    fit = mixed[0]
    assert "barred" in fit.plot.effect("x").get_title()
    assert "excludes 0" in fit.plot.tests("x").get_title()
    assert "excludes 0" in fit.plot.tests("scale").get_title()
    assert "excludes 0" not in fit.plot.tests("z").get_title()
    np.testing.assert_array_equal(fit.plot.tests().lines[0].get_xdata(), fit.test_effects().p_null)
