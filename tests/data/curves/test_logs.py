import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq.cli.app import main
from tests.helpers import TAU, assert_same


def hourly(start, hours, tz=None):
    stamps = pd.date_range(start, periods=hours, freq="h", tz=tz)
    return pd.DataFrame({"time": stamps, "temp": np.arange(float(hours))})


def days(log, **options):
    return cq.Curves.from_long(log, None, "time", "temp", day="date", **options)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S+02:00",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%d %b %Y %H:%M",
    ],
)
def test_timestamps_in_any_spelling_are_cut_into_days(spelling):
    log = hourly("2024-07-12 14:00", 48)
    curves = days(
        log.assign(time=log.time.dt.strftime(spelling))[::-1].drop(index=30), day_start=14
    )
    assert curves.ids.tolist() == ["2024-07-13", "2024-07-12"]
    np.testing.assert_array_equal(curves.grid, np.arange(14, 38))
    np.testing.assert_array_equal(curves.values[1], np.arange(24))
    assert np.flatnonzero(np.isnan(curves.values[0])).tolist() == [6]


def test_dates_that_read_both_ways_name_the_option(tmp_path):
    log = pd.DataFrame({"time": ["1/2/2024 10:00", "3/2/2024 10:00"], "temp": 1.0})
    with pytest.raises(cq.DataError, match=r"both day-first and month-first.*dayfirst"):
        days(log)
    assert days(log, dayfirst=True).ids.tolist() == ["2024-02-01", "2024-02-03"]
    assert days(log, dayfirst=False).ids.tolist() == ["2024-01-02", "2024-03-02"]
    log.to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(cq.DataError, match="dayfirst"):
        cq.read_table(tmp_path / "log.csv", dates="time")
    assert cq.read_table(
        tmp_path / "log.csv", dates="time", dayfirst=True
    ).time.dt.day.tolist() == [1, 3]


@pytest.mark.parametrize("cell", ["31/02/2024 10:00", "soon", "10:00 PM", "2024-13-01"])
def test_an_impossible_timestamp_is_named(cell):
    with pytest.raises(cq.DataError, match=f"{cell}.* in row 1"):
        days(pd.DataFrame({"time": ["2024-01-20 09:00", cell], "temp": 1.0}))


FORMS = {
    "zoned": lambda time: (time, None),
    "text with offsets": lambda time: (time.map(pd.Timestamp.isoformat), None),
    "utc": lambda time: (time.dt.tz_convert("UTC"), "Europe/Madrid"),
    "utc text": lambda time: (time.dt.tz_convert("UTC").dt.strftime("%FT%TZ"), "Europe/Madrid"),
    "local": lambda time: (time.dt.tz_localize(None), "Europe/Madrid"),
}


@pytest.mark.parametrize("form", FORMS)
def test_clock_changes(form):
    def curve(start, hours):
        log = hourly(start, hours, "Europe/Madrid")
        time, tz = FORMS[form](log.time)
        return days(log.assign(time=time), tz=tz)

    np.testing.assert_array_equal(curve("2024-03-31", 47).values[0, :4], [0, 1, np.nan, 2])
    with pytest.warns(cq.DataWarning, match="Averaged 2 readings in the hour that a clock change"):
        np.testing.assert_array_equal(curve("2024-10-27", 25).values[0, :4], [0, 1, 2.5, 4])


def test_other_repeats_are_refused_unless_averaging_is_asked_for():
    log = pd.concat([hourly("2024-07-01", 5)] * 2, ignore_index=True)
    with pytest.raises(cq.DataError, match='set repeats to "mean"'):
        days(log)
    with pytest.warns(cq.DataWarning, match="Averaged 10 readings"):
        np.testing.assert_array_equal(days(log, repeats="mean").values, [np.arange(5)])


def test_times_of_day_and_timestamps_by_id():
    log = pd.DataFrame({"id": ["a", "a", "b"], "temp": 1.0})
    for times in (
        ["06:00", "14:30:00", "6:00"],
        ["2024-05-01 06:00", "2024-05-01 14:30", "2024-06-09 06:00"],
    ):
        curves = cq.Curves.from_long(log.assign(time=times), "id", "time", "temp")
        assert curves.grid.tolist() == [6, 14.5]


def test_many_sows_share_a_rooms_day_in_python_and_on_the_command_line(sows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    room_days = (
        sows[:100]
        .filter(like="temp_")
        .assign(room=["A", "B"] * 50, date=pd.date_range("2024-06-01", periods=50).repeat(2))
    )
    wide = (
        room_days.iloc[np.arange(300) % 100].reset_index(drop=True).join(sows[["intake", "young"]])
    )
    log = pd.wide_to_long(room_days, "temp", ["room", "date"], "hour", sep="_").reset_index()
    log["time"] = log.pop("date") + pd.to_timedelta(log.pop("hour") + 14, "h")
    subjects = wide[["intake", "young", "room"]].assign(date=wide.date.dt.strftime("%d/%m/%Y"))

    model = cq.Model("intake ~ young + ff(temp)")
    expected = model.fit(wide, seed=0).quantiles(None, TAU)
    curves = {"temp": cq.Curves.from_long(log, "room", "time", "temp", day="date", day_start=14)}
    assert_same(model.fit(subjects, curves=curves, seed=0).quantiles(None, TAU), expected)

    subjects.to_excel("sows.xlsx", index=False)
    log.dropna().to_csv("log.csv", index=False)
    command = (
        "fit sows.xlsx --log log.csv --id room --time time --day date --day-start 14 --out f.nc"
    )
    assert main([*command.split(), "--formula", model.formula]) == 0
    assert_same(cq.load("f.nc").quantiles(None, TAU), expected)
