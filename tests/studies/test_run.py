from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq.cli.app import main
from bayes_cq.studies.sows import sow_days
from bayes_cq.studies.study_file import FORMAT_VERSION, read_study_file

MODELS = Path(__file__).parents[2] / "models"
OWN = """
title = "Mine"
[data]
path = "sows.csv"
units = { intake = "kg" }
[model]
formula = "intake ~ barn + young + ff(temp, k=6)"
[prior]
terms = { young = { family = "exponential", scale = 1 } }
[fit]
draws = 200
[quantiles]
tau = 0.25
[scenarios]
barn = ["A", "C"]
young = [0, 1]
temp = { quantiles = [0.2, 0.8] }
"""


@pytest.fixture
def own(tmp_path, sows):
    sows.to_csv(tmp_path / "sows.csv", index=False)

    def write(text=OWN, encoding="utf-8"):
        (tmp_path / "own.toml").write_text(text, encoding=encoding)
        return tmp_path / "own.toml"

    return write


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_study_is_valid(path):
    assert read_study_file(path).models


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_of_study_file_runs(version):
    result = cq.run_study(
        Path(__file__).parents[1] / "fixtures" / "saved" / f"study_{version}.toml"
    )
    assert list(result.fits) == ["intake, young 0", "intake, young 1"]
    assert len(result.quantiles) == 2 * 4 * 2


@pytest.mark.parametrize("name", ["electricity", "meats", "simulation"])
def test_studies_that_need_no_file_run(name):
    table = cq.run_study(MODELS / f"{name}.toml").quantiles
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()


def test_a_users_own_study_writes_the_fit_the_tables_and_the_report(own, sows, tmp_path):
    assert main(["run", str(own(encoding="utf-8-sig")), "--out", str(tmp_path / "out")]) == 0
    names = {path.name for path in (tmp_path / "out").iterdir()}
    tables = {"effects.csv", "quantiles.csv", "terms.csv"}
    assert names == {"fit.nc", "intake.png", "report.html", *tables}
    fit, table = cq.load(tmp_path / "out/fit.nc"), pd.read_csv(tmp_path / "out/quantiles.csv")
    assert fit.model.prior.terms == {"young": cq.Exponential(1)}
    assert table.iloc[-1][["barn", "young", "temp quantile"]].tolist() == ["C", 1, 0.8]
    hot = sows.filter(like="temp_").quantile(0.8).to_frame().T.assign(barn="C", young=1)
    assert table.estimate.iloc[-1] == pytest.approx(
        fit.quantiles(hot, 0.25).estimate.item(), abs=0.03
    )
    assert "intake (kg)" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("formula", "formla", r"\[model\] has the unknown key 'formla'. Did you mean 'formula'"),
        ("[fit]", "[fitt]", "unknown key 'fitt'"),
        ("scale", "scael", "unknown key 'scael'"),
        ("path", "pth", "unknown key 'pth'"),
        ("draws = 200", 'draws = "many"', "draws must be a whole number"),
        ("young = [", "yung = [", "'yung', which is no covariate"),
        ("{ quantiles", "{ quantile", r"keys \['quantile'\]"),
        ('title = "Mine"', "title = ", "not valid TOML"),
        ('title = "Mine"', "format = 2", "needs a newer"),
        ("barn + ", "__import__('os') + ", "is not a term"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(own, tmp_path, old, new, message):
    with pytest.raises(cq.BayesCQError, match=message):
        cq.run_study(own(OWN.replace(old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_two_responses_by_hand():
    days = np.array([1, 2, 3, 6, 7])
    intakes = pd.DataFrame({"lactation_day": days, "intake": [1.0, 4, 5, 6, 20], "sow": "a"})
    intakes = intakes.assign(
        parity=1, room=2, date=pd.Timestamp("2024-06-13") + pd.to_timedelta(days, "D")
    )
    time = pd.date_range("2024-06-14 14:00", periods=28, freq="6h")
    log = pd.DataFrame({"room": 2, "time": time, "temp": 20.0, "humidity": np.arange(28.0)})
    table, _ = sow_days(intakes[::-1], log, day_start=14)
    np.testing.assert_allclose(table.change, [np.nan, 3, 1, np.nan, 14])
    np.testing.assert_allclose(table.stress, np.array([np.nan, 3, 1, 1 / 3, 14]) / 5)
    np.testing.assert_allclose(table.humidity, 4 * days - 2.5)


def test_the_sow_study_finds_its_truth_and_runs_on_a_farms_files(tmp_path):
    synthetic = cq.run_study(MODELS / "sows.toml")
    table = synthetic.quantiles
    assert table.groupby("analysis").size().tolist() == [42] * 6
    change = table[table.response == "change"]
    assert abs(change.estimate - change.truth).mean() < 0.05
    assert len(synthetic.figure("stress").axes) == 6

    farm = cq.simulate.farm(seed=0)
    farm.intakes.to_csv(tmp_path / "intakes.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    farm.log.to_parquet(tmp_path / "log.parquet")
    real = cq.run_study(
        MODELS / "sows.toml", data=tmp_path / "intakes.csv", log=tmp_path / "log.parquet"
    )
    np.testing.assert_allclose(real.quantiles.upper, table.upper, atol=1e-8)
    assert "truth" not in real.quantiles
