"""Dependence between near rows, lags of a dated column, and windows before an event."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_cq as cq
from bayes_cq.data.timeline import Timeline
from bayes_cq.inference.search.score_variance import serial_variance
from tests.helpers import assert_same

pytestmark = pytest.mark.filterwarnings("ignore:.*lags:bayes_cq.DataWarning")


def days(n=500, rho=0.7, seed=0):
    """Two unrelated series."""
    x, y = lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=(2, n)))
    return pd.DataFrame({"date": pd.date_range("2020-01-01", periods=n), "x": x, "y": y})


def lagged(n=500, seed=0):
    data = days(n, 0.0, seed)
    return data.assign(y=0.5 * data.y + data.x.shift(3, fill_value=0.0))


def width(fit):
    band = fit.contrast({"x": [1]}, {"x": [0]}, 0.5)
    return (band.upper - band.lower).item()


@pytest.mark.parametrize("rho", [0.0, 0.7])
def test_bands_widen_as_the_theory_says(rho):
    data, model = days(2000, rho), cq.Model("y ~ const(x)")
    ratio = width(model.fit(data, time="date", seed=0)) / width(model.fit(data, seed=0))
    assert ratio == pytest.approx(np.sqrt((1 + rho**2) / (1 - rho**2)), rel=0.15)


def test_the_check_names_time():
    model = cq.Model("y ~ x")
    assert "time=" in model.fit(days(), seed=0).check().verdict
    assert "time=" not in model.fit(days(), time="date", seed=0).check().verdict
    assert "time=" not in model.fit(days(rho=0.0), seed=0).check().verdict


def test_lags_follow_the_dates_and_find_the_day():
    model, data = cq.Model("y ~ ff(x, lag=7)"), lagged()
    fit = model.fit(data, time="date", seed=0)
    slopes = fit.quantile_effect("x", 0.5).estimate.squeeze()
    assert abs(slopes.idxmax().item()) == pytest.approx(3, abs=0.3)
    assert fit.average_effect("x", 0.5, change=1).estimate.item() == pytest.approx(1, abs=0.15)
    assert fit.average_effect("x", 0.5, 1, window=(2, 4)).estimate.item() > 0.85
    shuffled = model.fit(data.sample(frac=1, random_state=0), time="date", seed=0)
    np.testing.assert_allclose(
        shuffled.quantiles(data[-3:], 0.5).estimate, fit.quantiles(data[-3:], 0.5).estimate, 0, 0.01
    )


def test_new_rows_draw_on_the_training_rows(tmp_path):
    data = lagged()
    cq.Model("y ~ ff(x, lag=7)").fit(data[:-2], time="date", seed=0).save(tmp_path / "fit.nc")
    fit = cq.load(tmp_path / "fit.nc")
    assert_same(fit.quantiles(data[-2:], 0.5), fit.quantiles(data[-12:], 0.5).isel(row=[-2, -1]))


def test_lags_do_not_cross_series_or_gaps():
    both = pd.concat([lagged(100, k).assign(city=city) for k, city in enumerate("ab")])
    both, model = both.reset_index(drop=True), cq.Model("y ~ ff(x, lag=5)")
    assert "190 rows" in repr(model.fit(both, time="date", series="city", draws=20))
    with pytest.raises(cq.DataError, match="series"):
        model.fit(both, time="date")
    with pytest.raises(cq.DataError, match="history of x"):
        model.fit(both.drop(50), time="date", series="city")


def test_forward_folds_cannot_see_the_future():
    data = days(300, 0.0)
    data["y"] += np.arange(300) // 100 * 5
    options = {"time": "date", "folds": 3, "tau": [0.5], "seed": 0}
    report = cq.cross_validate("y ~ x", data, forward=True, **options)
    # The second third is 5 above its past, and the last 7.5; half of each is the loss.
    assert report.table.iloc[0, 0] == pytest.approx(3.125, rel=0.2)


def test_a_window_is_the_log_before_each_event():
    log = days(60).sample(frac=1, random_state=0)
    found = cq.Curves.from_window(log, "date", "x", ends=["2020-01-10", "2020-02-01"], length=4)
    np.testing.assert_array_equal(found.values, days(60).x.values[[[6, 7, 8, 9], [28, 29, 30, 31]]])


def test_a_window_is_taken_as_read_unless_smoothing_is_asked_for():
    log = days(400)
    events = log[30::4]
    before = {"w": cq.Curves.from_window(log, "date", "x", ends=events.date, length=20)}
    for term, expected in (("ff(w)", "as read"), ("ff(w, smooth='spline')", "smoothed")):
        fit = cq.Model(f"y ~ {term}").fit(events, curves=before, draws=20)
        assert fit.plan.value["curves w"] == expected


def test_a_slope_along_t_agrees_with_a_contrast():
    rng = np.random.default_rng(0)
    readings = rng.normal(size=(400, 1)) + rng.normal(size=(400, 12))
    data = pd.DataFrame(readings).add_prefix("w_").assign(y=readings[:, 5] + rng.normal(size=400))
    fit = cq.Model("y ~ ff(w)").fit(data, seed=0)
    slopes = fit.quantile_effect("w", 0.5).estimate.squeeze()
    overall = fit.average_effect("w", 0.5, change=0.1).estimate.item() / 0.1
    assert np.trapezoid(slopes, slopes[slopes.dims[0]]) == pytest.approx(overall, rel=0.15)


def test_a_window_holds_both_of_its_ends():
    fit = cq.Model("y ~ ff(x, lag=7)").fit(lagged(), time="date", seed=0, draws=40)
    whole, within = (fit.average_effect("x", 0.5, 1, window=w).estimate for w in (None, (0, 7)))
    assert within.item() == whole.item()


def test_a_series_that_starts_where_another_ends_has_no_history():
    table = days(20).assign(city=np.repeat(["a", "b"], 10))
    curves, early = Timeline.of(table, "date", "city", {"x": 2}).lagged("x")
    assert np.flatnonzero(early).tolist() == [0, 1, 10, 11]
    assert np.isnan(curves.values[early]).all()


def test_the_correlations_are_followed_until_they_fade():
    data = days(4000, 0.7)
    design = cq.Model("y ~ const(x)").fit(data, time="date", draws=20)._state.design
    found = design.dependence.correlations
    np.testing.assert_allclose(found[:6], [data.y.autocorr(k) for k in range(1, 7)], atol=0.02)


def test_each_hermite_order_is_correlated_by_that_power_of_the_correlation():
    ticks, correlations = np.array([4, 0, 1, 3, 9, 2]), np.array([0.6, 0.3, 0.1])
    parts = np.random.default_rng(0).normal(size=(3, 6, 2))
    dense = np.r_[0.0, correlations, np.zeros(6)][abs(ticks[:, None] - ticks)]
    expected = sum(own.T @ dense**order @ own for order, own in enumerate(parts, 1))
    np.testing.assert_allclose(
        serial_variance(parts.swapaxes(0, 1), ticks, correlations), expected, atol=1e-12
    )
