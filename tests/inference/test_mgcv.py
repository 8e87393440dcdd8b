import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq.inference.search.mode import find_mode
from tests.helpers import problem

REFERENCE = Path(__file__).parents[1] / "fixtures" / "reference"


@pytest.mark.filterwarnings("ignore::bayes_cq.CalibrationWarning")
@pytest.mark.parametrize("rate", [1, 0.1])
def test_flat_prior_is_mgcvs_reml(rate):
    data = pd.read_csv(REFERENCE / "data.csv")
    cdf = np.loadtxt(REFERENCE / f"rate_{rate}_cdf.csv.gz", delimiter=",")
    summary = json.loads((REFERENCE / f"rate_{rate}_summary.json").read_text())
    model = cq.Model(
        'y ~ const(z) + x + ff(w, k=(7, 5), smooth="none")',
        grid=np.linspace(data.y.min(), data.y.max(), 100),
        learning_rate=rate,
        y_penalty="curvature",
        prior=cq.Prior.flat(),
    )
    fit = model.fit(data, seed=0, draws=50)

    assert np.abs(fit.cdf(data, monotone=None).estimate - cdf).max() < 0.001
    edf = [summary[f"edf_{name}"] for name in ("intercept", "const_z", "x", "ff_w")]
    assert fit.edf.sum() == pytest.approx(sum(edf), abs=0.05)
    np.testing.assert_allclose(fit.edf, edf, atol=0.02)
    assert fit.effect("const(z)").estimate == pytest.approx(summary["coef_z"], abs=2e-4)

    covariance = find_mode(*problem(model, data), rate).point.factor.inverse
    place, scale = fit._state.design.slices["const(z)"], fit._state.design.term("const(z)").scale
    assert covariance[place, place].item() ** 0.5 / scale == pytest.approx(
        summary["sd_z"], abs=2e-4
    )
