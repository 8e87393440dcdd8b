"""A guess about the layout costs no row that looks like data, is said, and can be overruled."""

import csv
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq.cli.app import main

HEAD = "farm,y,w_0,w_1,w_2,w_3,w_4,w_5"
ROWS = [f"Oakley,{i}.5,1,2,3,4,5,{i}" for i in range(8)]

pytestmark = pytest.mark.filterwarnings("error::bayes_cq.DataWarning")


@pytest.mark.parametrize(
    "last",
    [
        ["Mill Lane,5.5,1,,,,,", "Mill Lane,6.5,,,2,,,"],
        ["The old mill by the lane:,5.5,,,,,,"],
        ["Oakley,,,,,,,"],
        ["# 7 north,5.5,1,2,3,4,5,6"],
        *([f"{word},1,1,1,1,1,1,1"] * 2 for word in ("average", "Mean", "median", "total")),
    ],
)
def test_last_rows_that_look_like_data_stay(read, last):
    assert read([HEAD, *ROWS, *last]).farm[8:].tolist() == [row.split(",")[0] for row in last]


def test_a_level_that_occurs_higher_up_is_no_summary_even_if_it_is_the_mean(read):
    assert len(read(["state,y", "average,2", "poor,1", "good,3", "average,2"])) == 4


@pytest.mark.parametrize("name", ["# of piglets", "# piglets"])
def test_a_name_that_starts_with_a_hash_stays(read, name):
    assert list(read([f"{name},y", "10,1.5", "9,2.5"])) == [name, "y"]
    times = [str(t) for t in range(900, 908)]
    assert list(read([",".join([name, *times]), *["10" + ",1.5" * 8] * 3])) == [name, *times]


@pytest.mark.parametrize(
    "lines",
    [
        [HEAD, *ROWS, "Note: the scale was reset,,,,,,,"],
        [HEAD, *ROWS[:3], "# restarted,,,,,,,", *ROWS[3:]],
        [HEAD, *ROWS, "Mean,4,1,2,3,4,5,3.5"],
    ],
)
def test_keep_rows_overrules_what_is_left_out(read, lines):
    with pytest.warns(cq.DataWarning, match="keep_rows"):
        assert len(read(lines)) == 8
    assert len(read(lines, keep_rows=True)) == 9


def test_header_says_where_the_names_are(read):
    lines = ["a,b", "1,2", "", "# c,d", "3.5,4", "5.5,6"]
    assert read(lines, header=4).to_dict("list") == {"# c": [3.5, 5.5], "d": [4, 6]}
    with pytest.raises(cq.FileError, match="no names on line 3"):
        read(lines, header=3)
    with pytest.warns(cq.DataWarning, match="numbers on line 1 are left out .set header"):
        assert len(read(["1,2", HEAD, *ROWS])) == 8


@pytest.mark.parametrize("ids", [["s1", "s2"], ["1", "2"]])
def test_a_name_too_few_is_announced_and_can_be_read_either_way(read, ids):
    lines = ["id\ty\tx", *(f"{label}\t1.5\t2.5\t3.5" for label in ids)]
    with pytest.warns(cq.DataWarning, match="row_names"):
        assert read(lines).y[0] == 2.5
    assert read(lines, row_names=True).y[0] == 2.5
    assert read(lines, row_names=False).iloc[0, 1:].to_dict() == {
        "y": 1.5,
        "x": 2.5,
        "column_4": 3.5,
    }


def test_the_command_line_takes_the_overrides(tmp_path, sows):
    rows = sows[["intake", "young"]][:40].to_csv(index=False)
    (path := tmp_path / "t.csv").write_text(f"a,b\n{rows}")
    flags = ["--header", "2", "--keep-rows", "--no-row-names", "--out", str(tmp_path / "fit.nc")]
    main(["fit", str(path), "--formula", "intake ~ young", *flags])
    assert "40 rows" in repr(cq.load(tmp_path / "fit.nc"))


@pytest.mark.parametrize("marked", [{1: '"', 2: '"', 4: '"', 5: '"'}, {1: '"Oakley', 6: '"Oakley'}])
def test_stray_quotes_that_would_swallow_rows_are_named(read, marked):
    rows = [row.replace("Oakley", marked.get(i, "Oakley")) for i, row in enumerate(ROWS)]
    with pytest.raises(cq.FileError, match="A quote on line 3"):
        read([HEAD, *rows])


def test_a_cell_may_hold_several_lines(read):
    table = read(["address,y", '"1, High St\n2, Mill Lane",1.5', "x,2.5", "z,3.5"])
    assert table.y.tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize("text", ["ND", "<0.5"])
def test_text_and_thousands_marks_among_numbers(read, text):
    table = read(["y,z", '1.5,"1,234.5"', f"{text},2.5", "2.5,3"])
    assert (table.y[1], table.z[0]) == (text, 1234.5)


LABELS = ["Mill Lane", "average", "Mean", "total", "#3", "# 4 north", "Note: old", "n", "SD", "Max"]
LABELS += ['5" pot', '"', "a, b", "x;y", "-", "very good, all in all", "two\nlines", "Été", "1st"]
NAMES = [
    "# of piglets",
    "PAR1",
    "weight (kg)",
    "mean",
    "a, b",
    "% fat",
    "n",
    "2024",
    "x.1",
    "Größe",
]


@pytest.mark.parametrize("seed", range(400))
def test_awkward_labels_names_and_gaps_come_back_or_the_cause_is_named(read, seed):
    rng = np.random.default_rng(seed)
    count, width = rng.choice([4, 12, 40]), rng.choice([1, 3, 9])
    numbers = rng.normal(20, 5, (count, width)).round(2)
    # Later rows are often the sparser ones. Each keeps its first number.
    gaps = (
        rng.random((count, width - 1)) < rng.choice([0, 0.5, 1]) * np.linspace(0, 1, count)[:, None]
    )
    numbers[:, 1:][gaps] = np.nan
    labels = rng.choice(rng.choice(LABELS, rng.choice([2, 6])), count)
    table = pd.DataFrame(numbers, columns=rng.choice(NAMES, width, replace=False).tolist())
    table.insert(rng.choice([0, 0, width]), "label", np.sort(labels) if seed % 2 else labels)
    rows = [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]
    if seed % 5:
        csv.writer(buffer := io.StringIO(), delimiter=rng.choice(list(",;\t"))).writerows(rows)
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(buffer := io.BytesIO())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            found = read(buffer.getvalue())
        except cq.FileError as error:
            assert "keep_rows" in str(error)
            found = read(buffer.getvalue(), keep_rows=True)
    pd.testing.assert_frame_equal(found, table, check_dtype=False, check_column_type=False)
