"""The flags for tails, shrinkage, time and tables of effects."""

import numpy as np
import pandas as pd

import bayes_cq as cq
from bayes_cq.cli.app import main
from tests.helpers import shifted


def test_from_a_dated_file_to_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dates = pd.date_range("2021-01-01", periods=150)
    shifted(150, day=dates, arm=np.tile(list("abc"), 50)).to_csv("rows.csv", index=False)
    fitting = ["fit", "rows.csv", "--formula", "y ~ x + arm", "--time", "day", "--out", "fit.nc"]
    assert main([*fitting, "--tails", "x", "--shrink", "true"]) == 0
    tables = ["--effects", "effects.csv", "--pairwise", "arm", "pairs.csv", "--tau", "0.25"]
    assert main(["report", "fit.nc", "--out", "fit.html", *tables]) == 0
    fit = cq.load("fit.nc")
    assert (fit.model.tails, fit.model.prior.shrink) == ("x", True)
    assert "dependence in time" in fit.plan.index
    np.testing.assert_allclose(pd.read_csv("effects.csv").lower, fit.effect_table(0.25).lower, 1e-5)
    np.testing.assert_allclose(
        pd.read_csv("pairs.csv").upper, fit.pairwise("arm", 0.25).upper, 1e-5
    )
