"""Labels match by their values, imply no order, and stay text."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayes_cq as cq
from bayes_cq.cli.app import main
from tests.helpers import assert_same, shifted

DAYS = pd.Series(pd.date_range("2024-03-13", periods=8))


@pytest.mark.parametrize(
    ("trained", "asked"),
    [
        (DAYS, DAYS.dt.strftime("%F")),
        (DAYS, DAYS.dt.strftime("%d/%m/%Y")),
        (DAYS.dt.strftime("%d.%m.%Y"), DAYS.dt.date),
        (pd.Series(range(8)), pd.Series(range(8)).map("{:.1f}".format)),
        (pd.Series([True, False] * 4), pd.Series(["TRUE", "FALSE"] * 4)),
    ],
)
@pytest.mark.parametrize("term", ["(1 | g)", "C(g)"])
def test_a_label_is_known_however_it_is_typed(trained, asked, term):
    table = shifted(80, g=np.tile(trained, 10))
    table["y"] += 3 * pd.factorize(table.g)[0]
    fit = cq.Model(f"y ~ {term}", shape="fixed").fit(table, seed=0, draws=20)
    assert_same(fit.quantiles({"g": asked}, 0.5), fit.quantiles({"g": trained}, 0.5))


def labelled(path, codes, labels, **options):
    table = shifted(90).assign(y=np.resize(codes, 90).astype("i4"))
    if path.suffix == ".dta":
        table.to_stata(path, value_labels={"y": labels})
    else:
        pyreadstat.write_sav(
            table.assign(note="a"), path, variable_value_labels={"y": labels}, **options
        )
    return cq.read_table(path)


@pytest.mark.parametrize("name", ["t.dta", "t.sav"])
def test_value_labels_imply_no_order(tmp_path, name):
    table = labelled(tmp_path / name, [1, 2, 9], {1: "low", 2: "high", 9: "Don't know"})
    with pytest.raises(cq.DataError, match="nothing says that they have an order"):
        cq.Model("y ~ x").fit(table)


@pytest.mark.filterwarnings("error")
def test_an_ordinal_variable_of_spss_goes_by_its_codes(tmp_path):
    labels = {1: "poor", 2: "fair", 3: "good"}
    table = labelled(tmp_path / "t.sav", [3, 1, 2], labels, variable_measure={"y": "ordinal"})
    assert (table.y.cat.ordered, list(table.y.cat.categories)) == (True, [*labels.values()])


def test_stacked_imputations_are_pooled():
    copies = [shifted(60).assign(x=lambda rows, k=k: rows.x + 0.1 * k * rows.z) for k in range(3)]
    stacked = pd.concat([copies[0].assign(x=np.nan), *copies], keys=range(4), names=[".imp", ".id"])
    model, stacked = cq.Model("y ~ x"), stacked.reset_index()
    with pytest.warns(cq.DataWarning, match="3 copies are pooled"):
        fit = model.fit(stacked, seed=0, draws=60)
    assert_same(
        fit.average_effect("x", 0.5), model.fit(copies, seed=0, draws=60).average_effect("x", 0.5)
    )
    with pytest.raises(cq.DataError, match="counts imputations"):
        cq.cross_validate(model, stacked)
    with pytest.raises(cq.DataError, match="whole copies"):
        model.fit(stacked[:-1])


def test_an_escape_character_never_reaches_the_terminal(tmp_path, capsys):
    table = shifted(120, g=["a\x1b[2J", "b"] * 60)
    table["y"] *= 1 + 9 * (table.g == "b")
    fit = cq.Model("y ~ const(g)", spread="none").fit(table, draws=20)
    table.to_csv(tmp_path / "t.csv")
    main(["fit", str(tmp_path / "t.csv"), "--formula", "y ~ g", "--out", str(tmp_path / "f.nc")])
    for text in (repr(fit), repr(fit.check()), "".join(capsys.readouterr())):
        assert "\x1b" not in text
    assert r"a\x1b[2J" in repr(fit)


def test_advice_that_can_be_followed():
    table = shifted(80, pen=np.repeat(list("abcdefgh"), 10), diet=np.repeat(["old", "new"], 40))
    with pytest.raises(cq.FormulaError, match=r"Write diet \+ \(1 \| pen\)"):
        cq.Model("y ~ diet/pen").fit(table)
    with pytest.raises(cq.FormulaError, match=r"log1p\(y\)"):
        cq.Model("log(y + 1) ~ x")


@pytest.mark.parametrize("row", ["{0};2023.05.03 00:1{0};4.5", "{0}.5;1.25;7.25;3", "{0}.5;2.25"])
def test_a_file_with_no_names_loses_no_row(tmp_path, row):
    (path := tmp_path / "t.csv").write_text("\n".join(map(row.format, range(5))))
    with pytest.warns(cq.DataWarning, match="line 1 looks like the other rows"):
        table = cq.read_table(path)
    assert (len(table), table.columns[0]) == (5, "column_1")
    assert table.equals(cq.read_table(path, header=0))
    assert len(cq.read_table(path, header=1)) == 4
