"""Columns, curves, times and weights that are not quite what they seem."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayes_cq as cq
from bayes_cq.cli.app import main
from tests.helpers import ADDITIVE, TAU, assert_same, shifted

HOURS = [f"temp_{hour}" for hour in range(24)]
MODEL = cq.Model("intake ~ dose + ff(temp, k=5)", **ADDITIVE)


@pytest.fixture
def data(sows):
    return sows[:80].assign(dose=np.random.default_rng(0).integers(80, 120, 80))[
        ["intake", "dose", *HOURS]
    ]


def medians(table, model=MODEL, **options):
    return model.fit(table, seed=0, draws=20, **options).quantiles(None, 0.5)


@pytest.mark.parametrize("spelling", ["{}kg", "{} kg", "{}%", "€{}", "{:03}", "{},0 °C"])
def test_a_number_with_its_unit_or_padding_is_a_number(data, spelling):
    with pytest.warns(cq.DataWarning, match=r"read as numbers.*C\(dose\)") as caught:
        assert_same(medians(data.assign(dose=data.dose.map(spelling.format))), medians(data), 0)
    assert [warning.category for warning in caught].count(cq.DataWarning) == 1


def test_limits_and_mixed_units_are_errors_and_codes_stay_labels(data):
    for cells, message in [
        (data.dose.astype(str).mask(data.dose < 105, "<105"), "'<105'.* in rows"),
        (data.dose.map("{}kg".format).mask(data.index == 3, "9g"), "'9g' in row 3"),
    ]:
        with pytest.raises(cq.DataError, match=message):
            medians(data.assign(dose=cells))
    for labels in (
        ["1m", "1f", "2m", "2f"],
        ["<18", "18-65", ">65", "1st"],
        [f"{i:02}" for i in range(1, 21)],
    ):
        fit = cq.Model("y ~ const(g)").fit(shifted(g=labels * (200 // len(labels))), draws=20)
        assert fit.effect("const(g)").sizes["level"] == len(labels) - 1


@pytest.mark.parametrize("column", ["temp_3", "dose"])
def test_a_code_that_would_wreck_a_slope_is_refused(data, column):
    data.loc[[4, 9], column] = -9999
    with pytest.raises(cq.DataError, match=r"in rows 4, 9, far from.*na=\[-9999\]"):
        medians(data)


@pytest.mark.parametrize(("column", "code"), [("dose", 999), ("intake", -99.9)])
def test_a_code_for_missing_is_named(data, column, code):
    data.loc[[4, 9], column] = code
    with pytest.warns(cq.DataWarning) as caught:
        medians(data)
    assert any(
        "in rows 4, 9, far from" in str(w.message) and f"na=[{code}]" in str(w.message)
        for w in caught
    )


@pytest.mark.filterwarnings("error::bayes_cq.DataWarning")
@pytest.mark.parametrize(
    "style",
    ["temp{}", "temp.{}", "Temp {}", "temp_{}h", "temp_{:02}:00", "temp_{} (C)", "temp[{}]"],
)
def test_other_names_for_a_curves_columns(data, style):
    renamed = data.rename(columns=dict(zip(HOURS, map(style.format, range(24)), strict=True)))
    assert_same(medians(renamed.assign(temp_5_sd=1.0)), medians(data), 0)


@pytest.mark.parametrize("style", ["{}", "{} nm", "{:02}:00", int])
@pytest.mark.parametrize("order", [1, -1])
def test_the_curve_with_no_columns_takes_those_named_by_times(data, style, order):
    names = list(map(getattr(style, "format", style), range(24)))
    renamed = data.set_axis(["intake", "dose", *names], axis=1).iloc[:, ::order]
    with pytest.warns(cq.DataWarning, match="the 24 columns from"):
        fit = MODEL.fit(renamed, seed=0, draws=20)
    assert_same(fit.quantiles(renamed, 0.5), medians(data), 1e-9)
    np.testing.assert_array_equal(cq.Curves.from_wide(renamed).values, data[HOURS])


def test_picking_a_curves_columns_and_a_clock_that_passes_midnight(data):
    assert cq.Curves.from_wide(data, "temp_2..temp_5").grid.tolist() == [2, 3, 4, 5]
    assert cq.Curves.from_wide(data, ["dose", "intake"]).grid.tolist() == [0, 1]
    night = pd.DataFrame([[1, 2, 3, 4]], columns=["10:00 PM", "11:30 PM", "1:00 AM", "2:00 AM"])
    assert cq.Curves.from_wide(night).grid.tolist() == [22, 23.5, 25, 26]
    with pytest.raises(cq.DataError, match="No column is named by a number"):
        cq.Curves.from_wide(data)


@pytest.mark.parametrize(
    "names", [{"temp_5": "temp_5*", "temp_23": "temp_23 (C)"}, {"temp_23": "temp23"}]
)
def test_a_marked_column_is_read_and_that_is_said(data, names):
    with pytest.warns(cq.DataWarning, match="are read as part of it"):
        assert_same(medians(data.rename(columns=names)), medians(data), 0)


@pytest.mark.parametrize(
    ("names", "doubt"),
    [
        ([f"temp_{t}".replace("-", ".") for t in range(-6, 18)], "R also spells"),
        ([f"temp_{t // 2:02}{t % 2 * 30:02}" for t in range(24)], "hours and minutes"),
    ],
)
def test_times_that_may_not_mean_what_they_say(data, names, doubt):
    with pytest.warns(cq.DataWarning, match=doubt):
        medians(data.set_axis(["intake", "dose", *names], axis=1))


def test_curves_from_a_frame_notice_a_sorted_table(data):
    curves = {"temp": cq.Curves(data[HOURS], range(24))}
    with pytest.warns(cq.DataWarning, match="in another order"):
        medians(data.sort_values("dose"), curves=curves)


def test_lists_of_unequal_length():
    own = cq.Curves([[1, 2, 3], [4, 5]], [[0, 1, 2], [0.5, 1.5]])
    np.testing.assert_array_equal(own.grid, [[0, 1, 2], [0.5, 1.5, np.nan]])
    np.testing.assert_array_equal(
        cq.Curves([[1, 2, 3], [4, 5]], range(4)).values[1], [4, 5, np.nan, np.nan]
    )
    with pytest.raises(cq.DataError, match="as many times"):
        cq.Curves([[1, 2, 3], [4, 5]], [[0, 1], [0, 1, 2]])


STAMPS = pd.Series(pd.date_range("2024-03-12 01:00", periods=96, freq="30min"))
LOG = pd.DataFrame({"id": STAMPS.dt.day, "temp": np.arange(96.0)})
SECONDS = (STAMPS - pd.Timestamp(0)).dt.total_seconds()
TIMES = {
    "epoch": {"t": SECONDS.astype(int)},
    "milliseconds": {"t": SECONDS * 1000},
    "serial": {"t": (SECONDS / 86400 + 25569).round(5)},
    "am and pm": {"t": STAMPS.dt.strftime("%I:%M %p")},
    "stamps with am and pm": {"t": STAMPS.dt.strftime("%m/%d/%Y %I:%M:%S %p")},
    "zone": {"t": STAMPS.dt.strftime("%F %T CET")},
    "24:00": {
        "t": STAMPS.dt.strftime("%F %H:%M").mask(
            STAMPS.dt.time == datetime.time(), (STAMPS - pd.Timedelta("1D")).dt.strftime("%F 24:00")
        )
    },
    "two columns": {"date": STAMPS.dt.strftime("%d.%m.%Y"), "time": STAMPS.dt.strftime("%H:%M")},
    "five columns": {
        part: getattr(STAMPS.dt, part) for part in ("year", "month", "day", "hour", "minute")
    },
    "arrow text": {"t": STAMPS.astype(str).astype(pd.ArrowDtype(pa.string()))},
    "arrow zoned": {
        "t": STAMPS.dt.tz_localize("CET").astype(pd.ArrowDtype(pa.timestamp("us", "CET")))
    },
}


@pytest.mark.filterwarnings("ignore:Column 't' is read as")
@pytest.mark.parametrize("way", TIMES)
def test_any_way_to_write_a_logs_times(way):
    expected = cq.Curves.from_long(LOG.assign(t=STAMPS), "id", "t", "temp")
    found = cq.Curves.from_long(LOG.assign(**TIMES[way]), "id", "+".join(TIMES[way]), "temp")
    np.testing.assert_array_equal(found.grid, expected.grid)
    np.testing.assert_array_equal(found.values, expected.values)


def test_curves_that_each_have_their_own_stretch_of_time():
    log = pd.DataFrame({"id": np.arange(400) // 10, "t": np.arange(400), "v": 1.0})
    with pytest.warns(cq.DataWarning, match="own stretch of 't'"):
        cq.Curves.from_long(log, "id", "t", "v")


def test_columns_that_arrow_holds(sows):
    model = cq.Model("intake ~ barn + young + ff(temp, k=5)", **ADDITIVE)
    plain = sows[:80].astype({"barn": "category"})
    arrow = pa.Table.from_pandas(plain).to_pandas(types_mapper=pd.ArrowDtype)
    assert_same(medians(arrow, model), medians(plain, model), 0)


def test_an_incomplete_new_row_can_get_nan(fit, sows):
    new = sows[:3].assign(humidity=[70, np.nan, 60]).set_axis(["a", "b", "a"])
    with pytest.raises(cq.DataError, match='set missing to "nan"'):
        fit.quantiles(new, TAU)
    result = fit.quantiles(new, TAU, missing="nan")
    assert_same(result.isel(row=[0, 2]), fit.quantiles(new.iloc[[0, 2]], TAU), 0)
    assert (result.row.to_numpy().tolist(), result.extrapolated.dtype) == (["a", "b", "a"], bool)
    for found in (
        result.upper,
        fit.cdf(new, 5, missing="nan").estimate,
        fit.sample(new, 2, missing="nan"),
        fit.quantile_draws(new, 0.5, missing="nan"),
        fit.contrast(new, sows[:1], 0.5, missing="nan").lower,
    ):
        assert found.isnull().all(set(found.dims) - {"row"}).to_numpy().tolist() == [0, 1, 0]
    assert fit.quantiles(new[1:2], TAU, missing="nan").estimate.isnull().all()


def test_sampling_weights_keep_the_size_of_tests():
    flagged = []
    for seed in range(200):
        data, weights = (
            shifted(200, seed),
            30_000 * np.random.default_rng(seed).lognormal(0, 0.7, 200),
        )
        fit = cq.Model("y ~ x + z").fit(
            data, weights=weights, weight_type="sampling", seed=0, draws=20
        )
        flagged.append(fit.test_effects().excludes_zero["z"])
    assert np.mean(flagged) <= 0.1
    scaled = fit.model.fit(data, weights=weights / 1e7, weight_type="sampling", seed=0, draws=20)
    assert_same(scaled.quantiles(data[:3], TAU), fit.quantiles(data[:3], TAU))
    with pytest.warns(cq.DataWarning, match='weight_type="sampling"'):
        cq.Model("y ~ x", **ADDITIVE).fit(data, weights=weights)


@pytest.mark.parametrize("layout", ["by id", "in order", "on its side"])
def test_curves_in_their_own_wide_file(data, tmp_path, monkeypatch, layout):
    monkeypatch.chdir(tmp_path)
    data.index = [f"s{row}" for row in data.index]
    data[["intake", "dose"]].to_csv("subjects.csv", index_label="sow")
    curves = data[HOURS].set_axis(range(24), axis=1)
    {"by id": curves[::-1], "in order": curves, "on its side": curves.T}[layout].to_csv(
        "curves.csv", index=layout != "in order"
    )
    flags = ["--curves", "curves.csv", *["--transpose"] * (layout == "on its side")]
    assert (
        main(
            [
                "fit",
                "subjects.csv",
                "--formula",
                MODEL.formula,
                "--out",
                "f.nc",
                *flags,
                "--curve",
                "temp=0..23",
            ]
        )
        == 0
    )
    Path("s.toml").write_text(
        f'model.formula = "{MODEL.formula}"\n[data]\npath = "subjects.csv"\ncurves = "curves.csv"\n'
        f"transpose = {str(layout == 'on its side').lower()}"
    )
    with pytest.warns(cq.DataWarning):
        fits = cq.load("f.nc"), cq.run_study("s.toml").fits["intake"]
    for fit in fits:
        np.testing.assert_allclose(fit.edf, cq.Model(MODEL.formula).fit(data).edf)
