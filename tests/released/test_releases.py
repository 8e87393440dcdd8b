"""Hold this commit to what each release offered, saved and answered."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from tests.released import record

FOLDERS = {f.name: f for f in sorted((Path(__file__).parents[1] / "fixtures/released").iterdir())}
ANSWERS = {name: json.loads((f / "answers.json").read_text()) for name, f in FOLDERS.items()}
TABLES = {name: pd.read_csv(folder / "table.csv") for name, folder in FOLDERS.items()}
SAVED = [(release, name) for release, answers in ANSWERS.items() for name in answers]
# Users get these from a function and never build them, so their constructors are not public.
NEVER_BUILT = {"Plots", "bayes_cq.Fit"}
# Defaults that became better ones. A saved fit still resolves the new to what the old one meant.
NEW_DEFAULTS = (
    {("bayes_cq.Fit.cdf", "monotone", "'isotonic'"): "'auto'"}
    | {
        # Other quantities may stand in for a quantile.
        (f"bayes_cq.Fit.{name}", "tau", "<class 'inspect._empty'>"): "None"
        for name in ("contrast", "average_effect")
    }
    | {("bayes_cq.Prior", "shrink", "True"): "'auto'"}
    | {("bayes_cq.Fit.effect_table", "tau", "(0.1, 0.5, 0.9)"): "None"}
)

pytestmark = pytest.mark.filterwarnings("ignore::bayes_cq.BayesCQWarning")


def assert_answers(fit, release, name, tolerance):
    found = record.answers(fit, TABLES[release])
    for key, expected in ANSWERS[release][name].items():
        # Before 0.4.0 all groups' nodes moved together, and quadrature had another error.
        is_integral = key == "pit" and "re(" in fit.model.formula
        within = 1e-3 if is_integral and release < "0.4.0" else tolerance
        # Tests and log-likelihoods are today's for every fit, and a summary has no empty column.
        is_todays = key in ("tests", "log likelihood")
        if not (is_todays or (key not in found and np.isnan(expected).all())):
            np.testing.assert_allclose(found[key], expected, within, within, err_msg=key)


@pytest.mark.parametrize(("release", "name"), SAVED)
def test_a_saved_fit_gives_the_numbers_that_it_gave(release, name, tmp_path):
    cq.load(FOLDERS[release] / f"{name}.nc").save(tmp_path / "again.nc")
    assert_answers(cq.load(tmp_path / "again.nc"), release, name, 1e-9)


@pytest.mark.parametrize("release", FOLDERS)
def test_the_papers_model_gives_the_estimates_that_it_gave(release):
    found = record.answers(record.fit_case("paper", TABLES[release]), TABLES[release])
    then = ANSWERS[release]["paper"]
    for key, count in (("observed", 9), ("cdf", 6), ("edf", 3), ("pit", 5)):
        np.testing.assert_allclose(found[key][:count], then[key][:count], 1e-6, 1e-6, err_msg=key)


@pytest.mark.parametrize("release", FOLDERS)
def test_every_call_that_worked_still_does(release, fit):
    then, now = json.loads((FOLDERS[release] / "interface.json").read_text()), record.interface(fit)
    for command, flags in then["flags"].items():
        assert set(flags) <= set(now["flags"][command])
    for name, before in then["signatures"].items():
        after = now["signatures"][name]
        if name in NEVER_BUILT:
            continue
        before = [[p, kind, NEW_DEFAULTS.get((name, p, old), old)] for p, kind, old in before]
        positional = [p for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert after[: len(positional)] == positional, name
        assert all(parameter in after for parameter in before), name
        for _, kind, default in (p for p in after if p not in before):
            assert kind == "KEYWORD_ONLY", name
            assert "_empty" not in default, name


@pytest.mark.parametrize("name", ["fpca", "point_mass", "paper"])
def test_the_model_of_a_saved_fit_is_still_that_model(name):
    plan = cq.load(FOLDERS["0.1.0"] / f"{name}.nc").model.fit(TABLES["0.1.0"], draws=20).plan.value
    assert list(plan[["spread", "shape", "likelihood"]]) == ["none", "fixed", "indicators"]
