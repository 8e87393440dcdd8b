import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq.cli.app import main
from benchmarks.signals import spectra
from tests.helpers import TAU, shifted


@pytest.mark.parametrize("likelihood", ["indicators", "exact"])
def test_a_forecast_is_the_quantile_of_sampled_responses(likelihood):
    fit = cq.Model("y ~ x + z", likelihood=likelihood).fit(shifted(25), seed=0, draws=400)
    new = {"x": [0.0, 3.0], "z": [0.0, -3.0]}
    found = fit.forecast(new, TAU)
    shares = (fit.sample(new, 40_000, seed=0) <= found).mean("sample")
    np.testing.assert_allclose(shares, [TAU] * 2, atol=0.008)
    assert np.ptp(found[1].values) > np.ptp(fit.quantiles(new, TAU).estimate[1].values)


def test_forecasts_from_few_spectra_hold_new_responses():
    held = []
    for seed in range(4):
        data = spectra(340, 100, np.random.default_rng(seed))[0]
        fit = cq.Model("y ~ ff(w)").fit(data[:40], seed=0, draws=200)
        low, high = fit.forecast(data[40:], [0.05, 0.95]).to_numpy().T
        held.append(data.y[40:].between(low, high).mean())
    assert 0.85 < np.mean(held) < 0.96


def test_forecasts_hold_at_each_length_of_padded_curves():
    rng = np.random.default_rng(0)
    length, w = rng.integers(8, 31, 1400), rng.normal(size=(1400, 1)) + rng.normal(size=(1400, 30))
    w[np.arange(30) >= length[:, None]] = np.nan
    data = pd.DataFrame(w).add_prefix("w_")
    data = data.assign(length=length, y=np.nanmean(w, axis=1) + 0.3 * rng.normal(size=1400))
    fit, new = cq.Model("y ~ length * ff(w)").fit(data[:400], seed=0, draws=100), data[400:]
    held = new.y.between(*fit.forecast(new, [0.05, 0.95]).to_numpy().T)
    assert held.groupby(pd.qcut(new.length, 3), observed=True).mean().between(0.83, 0.96).all()


def test_the_command_line_forecasts(fit, sows, tmp_path, capsys):
    fit.save(saved := tmp_path / "fit.nc")
    sows[:3].to_csv(new := tmp_path / "new.csv", index=False)
    main(["predict", str(saved), str(new), "--tau", "0.1", "--forecast"])
    header, *lines = (line.split(",") for line in capsys.readouterr().out.splitlines())
    assert header == ["row", "tau", "forecast", "extrapolated", "outside_training"]
    expected = fit.forecast(sows[:3], 0.1)[:, 0]
    np.testing.assert_allclose([float(line[2]) for line in lines], expected, rtol=1e-5)


def test_little_mass_is_put_beyond_all_of_the_responses():
    """With no cell beyond them, it would cost the indicators almost nothing."""
    beyond = {"auto": [], "equal": []}
    for seed in range(6):
        data = shifted(60, seed).assign(y=np.random.default_rng(seed).random(60))
        for spacing, found in beyond.items():
            fit = cq.Model("y ~ x + z", cq.Grid(spacing=spacing), bounds=(None, None)).fit(
                data, seed=0, draws=100
            )
            low, high = fit.cdf(data, [data.y.min(), data.y.max()]).estimate.mean("row")
            found.append(low + 1 - high)
    assert np.mean(beyond["auto"]) < 0.9 * np.mean(beyond["equal"])


def test_with_many_subjects_a_forecast_is_the_estimate_however_skewed():
    data = shifted(4000).assign(y=np.random.default_rng(1).exponential(size=4000))
    fit, tau = (
        cq.Model("y ~ 1", cq.Grid(axis="plain")).fit(data, seed=0, draws=200),
        np.linspace(0.1, 0.9, 9),
    )
    np.testing.assert_allclose(
        fit.forecast(data[:1], tau), fit.quantiles(data[:1], tau).estimate, atol=0.01
    )
