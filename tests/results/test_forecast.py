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
