"""Files from R, SPSS, Stata, SAS, Arrow and Excel, as those programs write them."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import xlwt
from pyarrow import feather, parquet

import bayes_cq as cq
from bayes_cq.cli.app import main
from bayes_cq.data.tables import sources
from tests.data.tables.writers import frame, r, rdata, rds, sas7bdat
from tests.helpers import shifted

AGES = pd.DataFrame({"age": np.array([35, 61, 89, 89], "i4"), "arm": np.array([1, 2, 3, 1], "i4")})
VALUE_LABELS = {"age": {89: "89 or older"}, "arm": {1: "none", 2: "drug", 3: "drug"}}


def saved(write, **options):
    write(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


@pytest.fixture
def sav(tmp_path):
    def written(table, **options):
        pyreadstat.write_sav(table, tmp_path / "made.sav", **options)
        return (tmp_path / "made.sav").read_bytes()

    return written


def labelled_in_r(name):
    codes = r(list(VALUE_LABELS[name]), names=list(VALUE_LABELS[name].values()))
    return name, r(AGES[name], labels=codes, cls=["haven_labelled", "vctrs_vctr"])


@pytest.mark.parametrize("package", ["SPSS", "Stata", "R"])
def test_a_column_is_a_category_only_if_each_value_has_a_label(read, sav, package):
    content = {
        "SPSS": sav(AGES, variable_value_labels=VALUE_LABELS),
        "Stata": saved(AGES.to_stata, write_index=False, value_labels=VALUE_LABELS),
        "R": rds(frame(4, *map(labelled_in_r, AGES))),
    }[package]
    with pytest.warns(cq.DataWarning, match="'age' is read as numbers.*89 = 89 or older"):
        table = read(content)
    assert table.age.tolist() == [35, 61, 89, 89]
    assert table.arm.tolist() == ["none", "drug", "drug", "none"]
    assert sorted(table.arm.cat.categories) == ["drug", "none"]


@pytest.mark.filterwarnings("error::bayes_cq.DataWarning")
def test_a_labelled_code_for_missing_leaves_a_number(read, sav):
    ages, labels = pd.DataFrame({"age": [35.0, 999, 61]}), {"age": {999: "Refused"}}
    codes = r([999.0], names="Refused")
    for content in (
        sav(ages, variable_value_labels=labels, missing_ranges={"age": [999]}),
        rds(frame(3, ("age", r(ages.age, labels=codes, na_values=[999.0])))),
    ):
        np.testing.assert_array_equal(read(content).age, [35, np.nan, 61])


@pytest.mark.parametrize("package", ["SPSS", "Stata", "SAS", "R"])
def test_a_variables_label_and_unit_name_the_axes(read, sav, package, tmp_path):
    data, labels = shifted(40)[["y", "x"]], {"y": "Feed intake (kg/day)", "x": "Heat index"}
    in_r = (
        ("y", r(data.y, label="Feed intake", units="kg/day")),
        ("x", r(data.x, label=labels["x"])),
    )
    content = {
        "SPSS": sav(data, column_labels=labels),
        "Stata": saved(data.to_stata, write_index=False, variable_labels=labels),
        "SAS": sas7bdat(data, labels, "utf-8", 20),
        "R": rds(frame(40, *in_r)),
    }[package]
    cq.Model("y ~ x").fit(read(content), draws=20).save(tmp_path / "fit.nc")
    ax = cq.load(tmp_path / "fit.nc").plot.fan("x")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Heat index", "Feed intake (kg/day)")


# ReadStat knows the first of these character sets by its code, and lacks the second.
@pytest.mark.parametrize(("encoding", "code"), [("utf-8", 20), ("cp1252", 250)])
@pytest.mark.filterwarnings("ignore::bayes_cq.DataWarning")
def test_sas_files_in_any_character_set(read, encoding, code):
    table = pd.DataFrame({"barn": ["Süd", "Nord"], "y": [1.5, -2.0]})
    assert read(sas7bdat(table, {}, encoding, code)).to_dict("list") == table.to_dict("list")


def test_a_date_past_the_year_9999_costs_no_other_column(read, sav):
    table = pd.DataFrame({"day": [1.363072e10] * 2, "stamp": [6.3e12, 1.36e10]})
    with pytest.warns(cq.DataWarning, match="'stamp' has dates past"):
        found = read(sav(table, variable_format={"day": "DATE11", "stamp": "DATETIME20"}))
    assert (found.day[0].year, found.stamp[0]) == (2014, 6.3e12)


def test_a_code_for_missing_in_statas_short_numbers(read):
    table = pd.DataFrame({"x": np.array([-999.9, 4], "f4")})
    assert read(saved(table.to_stata), na=[-999.9]).x.isna().tolist() == [True, False]


def test_rs_dates_times_and_long_ids(read):
    ids = np.array([2**60 + 1, 2**60 + 2]).view(float)
    table = read(
        rds(
            frame(
                2,
                ("day", r([19783.0, np.nan], cls="Date")),
                ("clock", r([50400.0, 60.0], cls=["hms", "difftime"], units="secs")),
                ("id", r(ids, cls="integer64")),
                ("barn", r([2, -(2**31)], cls="factor", levels=["Süd", "Nord"])),
            )
        )
    )
    assert table.iloc[0].tolist() == [
        pd.Timestamp("2024-03-01"),
        pd.Timedelta(hours=14),
        2**60 + 1,
        "Nord",
    ]
    assert table.iloc[1].isna().tolist() == [True, False, False, True]


def test_a_log_from_r_keeps_its_time_zone(read):
    stamps = pd.date_range("2024-07-01", periods=24, freq="h", tz="Europe/Madrid")
    seconds = [stamp.timestamp() for stamp in stamps]

    def log(**zone):
        time = r(seconds, cls=["POSIXct", "POSIXt"], **zone)
        return read(rds(frame(24, ("room", ["A"] * 24), ("time", time), ("temp", np.arange(24.0)))))

    curves = cq.Curves.from_long(log(tzone="Europe/Madrid"), "room", "time", "temp")
    np.testing.assert_array_equal(curves.grid.ravel(), curves.values.ravel())
    with pytest.warns(cq.DataWarning, match="no known time zone"):
        assert log().time[0] == stamps[0]


def test_a_repeated_name_from_r_loses_no_column(read):
    data = shifted(30)
    table = read(rds(frame(30, ("y", data.y), ("x", data.x), ("x", data.z))))
    np.testing.assert_array_equal(table, data)
    with pytest.raises(cq.DataError, match="2 columns that match 'x'"):
        cq.Model("y ~ x").fit(table)


@pytest.mark.parametrize(
    ("headers", "times"),
    [
        (None, [1, 2, 3, 4]),
        (list("abcd"), [1, 2, 3, 4]),
        *(
            ([style.format(t) for t in (9, 10, 11, 14)], [9, 10, 11, 14])
            for style in ("{}", "X{}", "{} nm")
        ),
    ],
)
def test_a_matrix_is_a_curve_and_one_of_one_column_a_number(read, headers, times):
    w = np.arange(12.0).reshape(3, 4)
    matrix = r(w.T.ravel(), dim=[3, 4], dimnames=(None, headers), cls="AsIs")
    table = read(rds(frame(3, ("z", r([1.0, 2, 3], dim=[3, 1])), ("nir", matrix))))
    curves = cq.Curves.from_wide(table, list(table)[1:])
    assert (table.z.tolist(), curves.grid.tolist()) == ([1, 2, 3], times)
    np.testing.assert_array_equal(curves.values, w)


def test_spectra_from_r_are_fitted_and_reported_as_they_are(tmp_path, sows):
    w, y = sows.filter(like="temp_").to_numpy(), sows.intake.mask(sows.index < 5)
    matrix = r(w.T.ravel(), dim=list(w.shape), dimnames=(None, [str(900 + t) for t in range(24)]))
    content = rdata(soil=frame(len(w), ("CEC", y), ("spc", matrix)), note=r("x"))
    (path := tmp_path / "soil.RData").write_bytes(gzip.compress(content))
    out = str(tmp_path / "soil.nc")
    main(["fit", str(path), "--formula", "CEC ~ ff(spc)", "--missing", "drop", "--out", out])
    main(["report", out, "--out", str(tmp_path / "soil.html")])
    assert cq.load(out).effect("ff(spc)").t.min() == 900
    assert "ff(spc)" in (tmp_path / "soil.html").read_text(encoding="utf-8")


def test_several_data_frames_are_chosen_among(read):
    content = rdata(a=frame(1, ("x", [1.0])), b=frame(1, ("x", [2.0])))
    with pytest.raises(cq.FileError, match=r"'a', 'b'.*sheet option"):
        read(content)
    assert read(content, sheet="b").x.tolist() == [2]


def test_an_r_file_written_as_text(read, tmp_path):
    import rdata

    rdata.write_rds(tmp_path / "a.rds", shifted(5), file_format="ascii")
    np.testing.assert_allclose(read((tmp_path / "a.rds").read_bytes()), shifted(5))


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
def test_long_ids_beside_a_gap_stay_apart(read, write):
    arrow = pa.table({"id": [2**60 + 1, 2**60 + 2, None]})
    assert read(saved(lambda file: write(arrow, file))).id[:2].tolist() == [2**60 + 1, 2**60 + 2]


def test_an_index_that_is_also_a_column(read):
    table = pd.DataFrame({"a": [1.0, 2.0], "b": [3, 4]})
    assert list(read(saved(table.set_index("a", drop=False).to_parquet))) == ["a", "b"]
    assert list(read(saved(table.set_index("a").to_parquet))) == ["a", "b"]


@pytest.mark.parametrize("name", ["PAR1", "ARROW1", "A"])
def test_text_that_starts_as_another_kind_of_file_does(read, name):
    assert list(read([name, "2", "3"])) == [name]


def test_only_a_file_that_is_cut_short_is_called_damaged(read, sav):
    data = shifted(50)
    for content in (
        *(saved(write) for write in (data.to_parquet, data.to_feather, data.to_stata)),
        sav(data),
        sas7bdat(data, {}, "utf-8", 20),
        rds(frame(50, *data.items())),
    ):
        with pytest.raises(cq.FileError, match="damaged"):
            read(content[: len(content) * 2 // 3])
    newer = saved(data.to_stata, version=118).replace(b"<release>118", b"<release>125")
    with pytest.raises(cq.FileError, match=r"Stata reader cannot read .*125"):
        read(newer)


def test_an_old_workbooks_errors_are_missing(read):
    book = xlwt.Workbook()
    page = book.add_sheet("sows")
    for row, cells in enumerate([["id", "y"], ["a", 1.5], ["b"], ["c", 2.5]]):
        for column, cell in enumerate(cells):
            page.write(row, column, cell)
    page.row(2).set_cell_error(1, "#DIV/0!")
    np.testing.assert_array_equal(read(saved(book.save)).y, [1.5, np.nan, 2.5])


def workbook(**cells):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], [3, 4]):
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    return saved(book.save)


@pytest.mark.parametrize("corner", ["Z1048576", "XFD1048576"])
def test_a_stray_cell_in_a_far_corner_of_a_sheet_is_named(read, corner):
    with pytest.raises(cq.FileError, match=f"as far as {corner}"):
        read(workbook(**{corner: " "}))


def test_a_format_in_a_far_corner_of_a_sheet_does_no_harm(read):
    book = openpyxl.load_workbook(io.BytesIO(workbook()))
    book.active["XFD1048576"].number_format = "0.0"
    assert read(saved(book.save)).to_numpy().tolist() == [[1, 2], [3, 4]]


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_a_file_that_unpacks_to_too_much_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(sources, "_MOST_UNPACKED", 1000)
    assert len(read(pack(b"a,b\n" + b"1,2\n" * 249))) == 249
    with pytest.raises(cq.FileError, match="which is the limit"):
        read(pack(b"a,b\n" + b"1,2\n" * 250))
