"""Tables as labs, loggers and spreadsheets lay them out, and in other kinds of file."""

import bz2
import csv
import gzip
import io
import lzma
import sys
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import bayes_cq as cq

CLEAN = pd.DataFrame(
    {
        "sow": [f"S{i}" for i in range(9)],
        "dose": [98, 85, 104, 110, 99, 101, 93, 107, 96],
        **{f"temp_{h}": np.round(20 + h + np.sin(np.arange(9) * (h + 1)), 2) for h in range(4)},
    }
)
LINES = CLEAN.to_csv(index=False).splitlines()


def assert_clean(table):
    pd.testing.assert_frame_equal(table, CLEAN)


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def summary(label, how):
    return ",".join([label, *(f"{x:.2f}" for x in CLEAN.iloc[:, 1:].agg(how))])


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (
            [*LINES, summary("Mean", "mean"), summary("SD", "std")],
            r"summaries \(mean, sd\) on lines 11, 12",
        ),
        ([*LINES, "", summary("Max:", "max")], "summaries"),
        ([LINES[0], "id,mg,degC,degC,degC,degC", *LINES[1:]], "line 2 is read as units"),
        (
            [LINES[0], ",(mg),[°C],[°C],[°C],[°C]", ",Smp,Avg,Avg,Avg,Avg", *LINES[1:]],
            "units; line 3 has words",
        ),
        (["Sow,Sow,Heat,Heat,Heat,Heat", *LINES], "from two rows"),
        (["sow,dose,temp,temp,temp,temp", ",,0,1,2,3", *LINES[1:]], "from two rows"),
        ([*LINES, "", "Source", "weighed by AB, 2024"], "notes on lines 12, 13"),
        ([*LINES, "Note: the scale was reset,,,,,"], "notes on line 11"),
        ([*LINES[:4], "# the logger restarted", *LINES[4:], "#end"], "comments on lines 5, 12"),
    ],
)
def test_what_is_left_out_is_said_once(read, lines, said):
    with pytest.warns(cq.DataWarning, match=said) as caught:
        assert_clean(read(lines))
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        CLEAN.set_axis(range(1, 10)).to_csv(
            sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC
        ),
        CLEAN.set_axis(range(1, 10)).to_csv(sep="\t", index_label=False),
        CLEAN.to_string(index=False),
        CLEAN.to_csv(index=False, sep=" ", decimal=","),
        "# " + "\n".join(LINES),
        [*(f"setting {i}: on" for i in range(90)), *LINES[:1], *LINES[1:] * 8],
        *(pack("\n".join(LINES).encode()) for pack in (gzip.compress, bz2.compress, lzma.compress)),
        pa.compress("\n".join(LINES).encode(), "zstd", asbytes=True),
        saved(
            partial(CLEAN.to_csv, index=False, compression={"method": "zip", "archive_name": "t"})
        ),
        saved(CLEAN.to_feather),
    ],
    ids=lambda content: str(len(content)),
)
def test_other_ways_to_write_the_table(read, content):
    assert_clean(read(content)[:9])


@pytest.mark.parametrize("label", ["Max", "SD", "#9"])
def test_a_subject_whose_name_looks_like_something_else_stays(read, label):
    assert read([*LINES[:-1], LINES[-1].replace("S8", label)]).sow.iloc[-1] == label


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([*LINES, "Mean,1,2,3,4,5"], "Line 11 .* like a summary"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-6], "cut short"),
        (saved(CLEAN.to_stata)[:-20], "damaged Stata"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "not a readable workbook"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(cq.FileError, match=message):
        read(content)


@pytest.mark.parametrize("header", ["850,852,854", "854.5,852.5,850.5", "a,850,852", ",850,852"])
def test_columns_named_by_numbers(read, header):
    table = read([header, "1.5,2.25,3", "4,5.5,6"])
    assert (list(table), table.iloc[0].tolist()) == (header.split(","), [1.5, 2.25, 3])


def test_codes_for_missing_and_tables_on_their_side(read):
    table = read(["a,b,c", "-9999,1.5,x", "2,-9999.0,lost", "3,lost,y"], na=[-9999, "LOST"])
    assert table.isna().to_numpy().tolist() == [[1, 0, 0], [0, 1, 1], [0, 1, 0]]
    sideways = CLEAN.astype(str).T.to_csv(header=False)
    assert_clean(read(sideways, transpose=True))
    with pytest.raises(cq.DataError, match="transpose"):
        cq.Model("dose ~ ff(temp)").fit(read(sideways))


@pytest.mark.filterwarnings("ignore::bayes_cq.DataWarning")
def test_units_label_the_axes(read, sows):
    names = ["intake", "young", *sows.filter(like="temp_")]
    head, *body = sows[names].to_csv(index=False).splitlines()
    table = read([head.upper(), "kg,-" + ",degC" * 24, *body])
    fit = cq.Model("intake ~ ff(temp, k=5)").fit(table, draws=20)
    assert fit.plot.quantiles(sows[:1]).get_ylabel() == "intake (kg)"
    assert fit._state.data.title("temp") == "temp (degC)"


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("\n".join(LINES).encode())))
    assert_clean(cq.read_table("-"))


def test_files_of_statistical_packages(tmp_path, monkeypatch):
    import pyreadstat
    import rdata

    CLEAN.to_stata(tmp_path / "t.dta", write_index=False)
    CLEAN.to_stata(tmp_path / "new.dta", write_index=False, version=118)
    pyreadstat.write_sav(CLEAN, tmp_path / "t.sav")
    plain = CLEAN.astype({"sow": "string[python]", "dose": float})
    rdata.write_rds(tmp_path / "t.rds", plain)
    rdata.write_rda(tmp_path / "t.rda", {"sows": plain})
    for path in sorted(tmp_path.iterdir()):
        pd.testing.assert_frame_equal(
            cq.read_table(path), CLEAN, check_dtype=False, check_column_type=False
        )
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(cq.FileError, match="stats extra"):
        cq.read_table(tmp_path / "t.sav")


def workbook(rows, change=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if change:
        change(book)
    return saved(book.save)


def test_a_workbooks_numbers_are_never_read_as_text(read):
    table = read(workbook([["a", "b", "c"], [1.125, "1,25", 1.125], [2.125, "2,5", "2,5"]]))
    assert table.to_numpy().tolist() == [[1.125, 1.25, 1.125], [2.125, 2.5, 2.5]]


def test_merged_labels_formulas_and_errors_in_a_workbook(read):
    rows = [["barn", "y", "z"], ["A", 1, "#DIV/0!"], [None, "=1+1", 2], ["B", 3, 4]]
    with pytest.warns(cq.DataWarning, match="no stored value.*merged cells fill"):
        table = read(workbook(rows, lambda book: book.active.merge_cells("A2:A3")))
    assert (table.barn.tolist(), table.z.isna().tolist()) == (["A", "A", "B"], [1, 0, 0])


def test_hidden_sheets_and_charts(read):
    def add(book):
        book.copy_worksheet(book.active).sheet_state = "hidden"
        book.create_chartsheet("Plot").add_chart(openpyxl.chart.BarChart())

    content = workbook([["a", "b"], [1, 2], [3, 4]], add)
    with pytest.warns(cq.DataWarning, match="the hidden ones are not"):
        assert read(content).b.tolist() == [2, 4]
    with pytest.raises(cq.FileError, match=r"'Plot' .* is a chart"):
        read(content, sheet="Plot")


def test_an_open_document_spreadsheet(read):
    def cell(value):
        kind = (
            'office:value-type="string"'
            if isinstance(value, str)
            else f'office:value-type="float" office:value="{value}"'
        )
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    rows = "".join(
        f"<table:table-row>{''.join(map(cell, row))}</table:table-row>"
        for row in [list(CLEAN), *CLEAN.to_numpy()]
    )
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            "<office:document-content><table:table "
            f'table:name="s">{rows}</table:table></office:document-content>',
        )
    assert_clean(read(buffer.getvalue()))


@pytest.mark.filterwarnings("ignore::bayes_cq.DataWarning")
@pytest.mark.parametrize("seed", range(150))
def test_a_table_written_in_any_way_comes_back_or_the_cause_is_named(read, seed):
    rng = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    count, times = any_of(3, 8, 40), np.arange(any_of(4, 12))
    names = [
        style.format(t)
        for style in [any_of("w_{}", "X{}", "9{:02}", "9{:02}.5", "{}:30")]
        for t in times
    ]
    numbers = np.round(
        rng.lognormal(any_of(0, 3, 7), 1, (count, 1 + len(times))) * any_of(1, -1),
        any_of(1, 2, 3, 6),
    )
    numbers[1:, 1:][rng.random((count - 1, len(times))) < any_of(0, 0.1)] = np.nan
    labels = [any_of("Süd", "Été", "a b", "x;y", 'the "old" one', "c,d") for _ in range(count)]
    table = pd.DataFrame(numbers, columns=["y", *names]).assign(barn=labels)[["barn", "y", *names]]
    decimal, title = any_of(".", ","), any_of([], [["Trial 3"]], [["Trial 3"], []])
    units = any_of([], [["", "kg", *["°C"] * len(times)]])
    in_workbook = rng.random() < 0.3

    def cell(value):
        if isinstance(value, str) or (in_workbook and rng.random() < 0.7 and not np.isnan(value)):
            return value
        return any_of("", "NA") if np.isnan(value) else repr(value).replace(".", decimal)

    rows = [
        *title,
        list(table),
        *units,
        *([cell(value) for value in row] for row in table.to_numpy()),
    ]
    if in_workbook:
        content = workbook(rows)
    else:
        dialect = {"delimiter": any_of(",", ";", "\t", "|"), "lineterminator": any_of("\n", "\r\n")}
        csv.writer(
            text := io.StringIO(), quoting=any_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), **dialect
        ).writerows(rows)
        content = text.getvalue().encode(any_of("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    try:
        found = read(content)
    except cq.FileError as error:
        assert "decimal option" in str(error)
        found = read(content, decimal=decimal)
    pd.testing.assert_frame_equal(found, table, check_dtype=False)
