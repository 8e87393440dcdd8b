import numpy as np
import pytest

import bayes_cq as cq

TAU = [0.05, 0.25, 0.5, 0.9]


@pytest.mark.parametrize("case", ["normal", "mixture", "hetero", "logistic", "sows"])
def test_true_quantiles_cut_off_their_share(case):
    n = 40_000
    study = cq.simulate.sows(n, seed=0) if case == "sows" else cq.simulate.paper(case, n, seed=0)
    shares = (study.data.iloc[:, :1].to_numpy() <= study.true_quantiles(TAU)).mean("row")
    np.testing.assert_allclose(shares, TAU, atol=0.008)
    assert study.description.startswith("Synthetic")


def test_the_median_is_twice_the_papers_integral():
    study = cq.simulate.paper("normal", 20, seed=0)
    t = np.linspace(0, 10, 30)
    beta = sum(wave(k * np.pi * t / 5) for wave in (np.cos, np.sin) for k in (1, 2)) / 5**0.5
    integral = np.trapezoid(study.data.filter(like="w_") * beta, t)
    np.testing.assert_allclose(
        study.true_quantiles(0.5)[:, 0], 2 * (study.data.x + integral), atol=0.2
    )


def test_noise_and_sparsity():
    exact = cq.simulate.paper(n=2000, seed=0).data.filter(like="w_")
    noisy = cq.simulate.paper(n=2000, snr=10, design="sparse", seed=0).data.filter(like="w_")
    assert (noisy.count(axis=1) == 15).all()
    assert np.nanvar(noisy - exact) == pytest.approx(3.762, rel=0.03)
