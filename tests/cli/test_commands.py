import io
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq.cli.app import main
from benchmarks import datasets

BIKE = Path(os.environ.get("BIKE_HOUR_CSV", "bike_hour.csv")).resolve()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, sows):
    monkeypatch.chdir(tmp_path)
    sows.to_csv("sows.csv", index=False)

    def command(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


def test_fit_and_predict_match_python(run, fit, sows):
    assert run("fit", "sows.csv", "--formula", fit.model.formula, "--out", "fit.nc")[0] == 0
    sows[:4].drop(columns="intake").to_csv("new.csv", sep=";", decimal=",", encoding="utf-16")
    status, out, _ = run("predict", "fit.nc", "new.csv", "--tau", 0.1, 0.5)
    table, expected = pd.read_csv(io.StringIO(out)), fit.quantiles(sows[:4], [0.1, 0.5])
    assert status == 0
    assert list(table) == [
        "row",
        "tau",
        "estimate",
        "lower",
        "upper",
        "extrapolated",
        "outside_training",
    ]
    np.testing.assert_allclose(table.upper, expected.upper.to_numpy().ravel())


def test_a_long_log_gives_the_wide_tables_fit(run, fit, sows):
    wide = sows.assign(sow=[f"=s{i}" for i in sows.index], intake=sows.intake / 24)
    pd.wide_to_long(wide, "temp", "sow", "hour", sep="_").to_csv("log.csv")
    long = ["--id", "sow", "--time", "hour"]
    command = ["fit", "log.csv", "--formula", fit.model.formula, "--out", "fit.nc", *long]
    assert run(*command, "--aggregate", "intake=sum")[0] == 0
    table = pd.read_csv(io.StringIO(run("predict", "fit.nc", "log.csv", "--tau", 0.5, *long)[1]))
    np.testing.assert_allclose(table.estimate, fit.quantiles(sows, 0.5).estimate[:, 0], atol=1e-3)
    assert table.row[0] == "'=s0"


@pytest.mark.usefixtures("small_farm")
def test_demo_writes_a_table_and_a_plot(run):
    status, out, err = run("demo")
    assert (status, err) == (0, "")
    assert "Synthetic" in out
    table = pd.read_csv("demo-output/first_quartile.csv")
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert Path("demo-output/first_quartile.png").read_bytes().startswith(b"\x89PNG")
    assert "Synthetic" in Path("demo-output/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fit absent.csv --formula intake~young --out f.nc", "absent.csv"),
        ("fit sows.csv --formula intake~yuong --out f.nc", "Did you mean 'young'"),
        ("fit sows.csv --formula intake~temp_3 --out f.nc", "'temp_3' is missing in lines"),
        ("fit sows.csv --formula intake --out f.nc", "needs a response"),
        ("fit sows.csv --formula intake~young --out no/f.nc", "folder does not exist"),
        ("fit sows.csv --formula intake~young --out sows.csv", "would be lost"),
        ("fit sows.csv --formula intake~young --out f.nc --id barn --time young", "varies within"),
        ("fit sows.csv --formula intake~young --out f.nc --learning-rate x", "learning_rate"),
        ("fit sows.csv --out f.nc", "--formula"),
        ("predict sows.csv sows.csv", "not a whole saved fit"),
        ("predict f.nc sows.csv --tau 25", "between 0 and 1"),
        ("demo --out sows.csv", "Cannot make the folder"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_file(run, arguments, cause):
    status, out, err = run(*arguments.split())
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
    assert [path.name for path in Path().iterdir()] == ["sows.csv"]


@pytest.mark.skipif(not BIKE.exists(), reason="set BIKE_HOUR_CSV to UCI's hourly bike table")
def test_the_bike_data_fit_alike_from_both_sides(run):
    formula = "casual ~ workingday + yr + hum + ff(temp)"
    long = ["--id", "dteday", "--time", "hr", "--aggregate", "casual=sum", "hum=mean"]
    status, out, _ = run("fit", BIKE, "--formula", formula, "--out", "bike.nc", *long)
    assert status == 0
    assert "731 rows" in out
    expected = cq.Model(formula).fit(datasets.bike(BIKE)).edf
    np.testing.assert_allclose(cq.load("bike.nc").edf, expected, rtol=1e-6)
