"""Valid files that a guess about layout must not refuse or misread."""

import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from tests.helpers import assert_same, shifted


def test_a_quoted_cell_whose_lines_look_like_rows(tmp_path):
    table = pd.DataFrame({"note": ["dose:\nam,1,2\npm,3,4", "ok"], "x": [1, 2], "y": [3, 4]})
    table.to_csv(tmp_path / "notes.csv", index=False)
    assert cq.read_table(tmp_path / "notes.csv").to_dict("list") == table.to_dict("list")


def test_numpys_mark_before_a_column_of_ids(tmp_path):
    rows = np.column_stack([np.arange(1, 6), np.arange(5) / 4])
    np.savetxt(tmp_path / "rows.csv", rows, "%g", ",", header="animal,y")
    assert list(cq.read_table(tmp_path / "rows.csv")) == ["animal", "y"]


def test_parquet_with_a_partly_named_index(tmp_path):
    table = shifted(6).set_index([pd.Index(list("aabbcc"), name="pen"), pd.RangeIndex(6)])
    table.to_parquet(tmp_path / "rows.parquet")
    assert cq.read_table(tmp_path / "rows.parquet").pen.tolist() == list("aabbcc")


def test_spss_portable(tmp_path):
    table = shifted(6).round(2).rename(columns=str.upper)
    pytest.importorskip("pyreadstat").write_por(table, str(tmp_path / "rows.por"))
    np.testing.assert_allclose(cq.read_table(tmp_path / "rows.por"), table)


def test_a_fit_to_codes_takes_the_file_with_their_labels(tmp_path):
    data = shifted(100, arm=np.arange(100) % 2 + 1.0)
    pytest.importorskip("pyreadstat").write_sav(
        data, str(tmp_path / "rows.sav"), variable_value_labels={"arm": {1: "old", 2: "new"}}
    )
    fit = cq.Model("y ~ x + arm").fit(data, draws=20)
    assert_same(fit.quantiles(cq.read_table(tmp_path / "rows.sav"), 0.5), fit.quantiles(data, 0.5))
