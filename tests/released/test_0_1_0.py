"""Hold this commit to what version 0.1.0 offered, saved and answered."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from tests.released import record

FOLDER = Path(__file__).parents[1] / "fixtures" / "released" / "0.1.0"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())
INTERFACE = json.loads((FOLDER / "interface.json").read_text())
TABLE = pd.read_csv(FOLDER / "table.csv")
# Users get these from a function and never build them, so their constructors are not public.
NEVER_BUILT = {"Plots", "bayes_cq.Fit"}

pytestmark = pytest.mark.filterwarnings("ignore::bayes_cq.BayesCQWarning")


def assert_answers(fit, name, tolerance):
    found = record.answers(fit, TABLE)
    for key, expected in ANSWERS[name].items():
        np.testing.assert_allclose(found[key], expected, tolerance, tolerance, err_msg=key)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_saved_fit_gives_the_numbers_that_it_gave(name, tmp_path):
    cq.load(FOLDER / f"{name}.nc").save(tmp_path / "again.nc")
    assert_answers(cq.load(tmp_path / "again.nc"), name, 1e-9)


@pytest.mark.parametrize("name", [name for name in ANSWERS if name not in ("nutpie", "pymc")])
def test_the_same_model_and_seed_give_the_same_fit(name):
    assert_answers(
        record.fit_case(name, TABLE, spread="none", shape="fixed", likelihood="indicators"),
        name,
        1e-6,
    )


def test_every_call_that_worked_still_does(fit):
    now = record.interface(fit)
    for command, flags in INTERFACE["flags"].items():
        assert set(flags) <= set(now["flags"][command])
    for name, before in INTERFACE["signatures"].items():
        after = now["signatures"][name]
        if name in NEVER_BUILT:
            continue
        positional = [p for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert after[: len(positional)] == positional, name
        assert all(parameter in after for parameter in before), name
        for _, kind, default in (p for p in after if p not in before):
            assert kind == "KEYWORD_ONLY", name
            assert "_empty" not in default, name


@pytest.mark.parametrize("name", ["fpca", "point_mass", "paper"])
def test_the_model_of_a_saved_fit_is_still_that_model(name):
    model = cq.load(FOLDER / f"{name}.nc").model
    assert_answers(model.fit(TABLE, seed=1, draws=20), name, 1e-6)
