import numpy as np
import pytest

import bayes_cq as cq


def test_the_papers_eigenvalues_and_noise_are_found():
    data = cq.simulate.paper(n=3000, snr=10, design="sparse", seed=0).data
    curves = cq.Curves(data.filter(like="w_"), np.linspace(0, 10, 30))
    fpca = cq.FPCA(curves, pve=0.95)
    np.testing.assert_allclose(fpca.eigenvalues, [16, 9, 7.56, 5.06], rtol=0.12)
    assert fpca.noise_variance == pytest.approx(3.762, rel=0.05)
    t, shapes = fpca.mean.t.to_numpy(), fpca.eigenfunctions.to_numpy()
    np.testing.assert_allclose(fpca.mean, t + np.sin(t), atol=0.25)
    np.testing.assert_allclose(np.trapezoid(shapes[:, None] * shapes, t), np.eye(4), atol=0.02)

    scores = fpca.scores(curves)
    rebuilt = fpca.mean + (scores.score * fpca.eigenfunctions).sum("component")
    np.testing.assert_allclose(rebuilt.transpose("row", "t"), fpca.recover(curves).values)
    # The law of total variance.
    total = scores.score.var("row") + np.diag(scores.covariance.mean("row"))
    np.testing.assert_allclose(total, fpca.eigenvalues, rtol=0.05)
    assert len(fpca.plot(2).lines) == 5


def test_a_reading_every_minute():
    rng, t = np.random.default_rng(0), np.arange(1440.0)
    truth = rng.normal(size=(150, 3)) @ np.cos(np.outer([0, 2, 5], np.pi * t / 1440))
    values = truth + rng.normal(size=truth.shape)
    values[rng.random(truth.shape) < 0.1] = np.nan
    curves = cq.Curves(values, t)
    assert np.mean((cq.FPCA(curves).recover(curves).values - truth) ** 2) < 0.01


def test_auto_keeps_the_faint_signal_of_clean_spectra():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 100)
    baseline, amount = rng.normal(size=(200, 3)), rng.normal(size=200)
    peak = 1e-3 * np.exp(-(((t - 0.6) / 0.08) ** 2))
    values = (
        baseline @ [t**0, t, t**2] + np.outer(amount, peak) + 1e-6 * rng.normal(size=(200, 100))
    )
    data, curves = {"y": amount + 0.1 * rng.normal(size=200)}, {"w": cq.Curves(values, t)}
    fit = cq.Model("y ~ ff(w)").fit(data, curves=curves, draws=20)
    assert np.abs(fit.quantiles(None, 0.5).estimate[:, 0] - amount).mean() < 0.05
