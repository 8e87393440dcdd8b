"""One instant is one instant, in any zone and on either side of a change of the clocks."""

import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq.data.timeline import Timeline
from tests.helpers import assert_same

ZONES = ["UTC", "Europe/Madrid", "America/Chicago", "Asia/Kolkata", "Australia/Sydney"]
SPELLINGS = [
    lambda stamps: stamps,
    lambda stamps: stamps.astype(str),
    lambda stamps: stamps.map(pd.Timestamp.isoformat),
]
LAGGED = cq.Model("y ~ ff(x, lag=3)", spread="none", shape="fixed")


def series(stamps, seed=0):
    x, e = np.random.default_rng(seed).normal(size=(2, len(stamps)))
    return pd.DataFrame({"t": stamps, "x": x, "y": np.roll(x, 2) + 0.3 * e})


def daily(count=60, start="2024-03-01", **options):
    return series(pd.date_range(start, periods=count, **options))


def window(log, ends, length=4):
    return cq.Curves.from_window(log, "t", "x", ends=ends, length=length).values


@pytest.mark.parametrize("seed", range(12))
def test_a_series_in_another_zone_has_the_same_lags_windows_and_predictions(seed, tmp_path):
    rng = np.random.default_rng(seed)
    home, away = rng.choice(ZONES[1:3]), rng.choice(ZONES)
    year = pd.Series(pd.date_range("2023-01-01", "2023-12-31", freq="h", tz=home))
    change = np.flatnonzero(year.map(lambda t: t.utcoffset()).diff().abs() > pd.Timedelta(0))
    hours = (1, 3, 24)[seed % 3]
    table = series(year[change[seed % 2] - 50 * hours :: hours][:100].reset_index(drop=True), seed)
    here, there = (
        table.assign(t=SPELLINGS[rng.integers(3)](table.t.dt.tz_convert(zone)))
        for zone in (home, away)
    )
    expected = np.column_stack([table.x.shift(lag) for lag in range(4)])
    for own, other in ((here, there), (there, here)):
        lags = Timeline.of(own, "t", None, {"x": 3}).lagged("x")[0]
        np.testing.assert_array_equal(lags.values[3:], expected[3:])
        np.testing.assert_array_equal(window(own, other.t[3:]), expected[3:, ::-1])
    cyclic = " + s(t, cyclic='day')" * (hours < 24)
    model = cq.Model(LAGGED.formula + cyclic, spread="none", shape="fixed")
    model.fit(here[:90], time="t", seed=0, draws=20).save(tmp_path / "fit.nc")
    fit = cq.load(tmp_path / "fit.nc")
    assert_same(fit.quantiles(there[45:90], 0.5), fit.quantiles(here[45:90], 0.5))
    assert_same(
        fit.quantiles(there[90:], 0.5), fit.quantiles(here[80:], 0.5).isel(row=slice(10, None))
    )


@pytest.mark.parametrize("start", ["2024-03-01", "2024-10-01"])
def test_days_go_by_the_calendar(start):
    table = daily(start=start, tz="Europe/Madrid")
    fit = LAGGED.fit(table, time="t", seed=0, draws=20)
    dates = table.assign(t=table.t.dt.strftime("%F"))
    evenings = table.assign(t=table.t + pd.Timedelta("19h"))
    for new in (dates, evenings):
        assert_same(fit.quantiles(new[40:], 0.5), fit.quantiles(table[40:], 0.5))
    np.testing.assert_array_equal(window(table, dates.t[3:])[:, -1], table.x[3:])


def test_the_reader_keeps_a_columns_zone(tmp_path):
    table = series(pd.date_range("2021-10-29", periods=99, freq="h", tz="Europe/Madrid"))
    table.to_csv(tmp_path / "log.csv", index=False)
    found = cq.read_table(tmp_path / "log.csv", dates="t").t
    assert (found == table.t).all()
    assert (found.dt.hour == table.t.dt.hour).all()


def test_stamps_with_a_zone_beside_a_fit_that_had_none():
    table = daily(200, freq="h")
    fit = cq.Model("y ~ s(t, cyclic='day')").fit(table, draws=20)
    with pytest.warns(cq.DataWarning, match="as its clock shows"):
        fit.quantiles({"t": ["2024-03-02T20:00Z"]}, 0.5)


@pytest.mark.parametrize("zone", [None, "America/Chicago"])
def test_a_date_takes_a_daily_logs_reading_of_that_date(zone):
    log = daily(20, "2024-03-01 09:00", tz=zone).assign(x=np.arange(1, 21))
    assert window(log, ["2024-03-10"]).tolist() == [[7, 8, 9, 10]]
    assert window(log, ["2024-03-10 08:00"]).tolist() == [[6, 7, 8, 9]]


@pytest.mark.parametrize("hour", ["06:00", "09:05", "21:00"])
def test_a_reading_between_a_logs_steps_is_named_and_left_out(hour):
    log = daily(20, "2024-03-01 09:00").assign(x=np.arange(1, 21))
    log.loc[20] = pd.Timestamp(f"2024-03-11 {hour}"), 99, 0
    with pytest.warns(cq.DataWarning, match="between its steps, in row 20"):
        assert window(log, ["2024-03-12"], 5).tolist() == [[8, 9, 10, 11, 12]]


@pytest.mark.parametrize("every", [12, 3])
def test_days_that_were_entered_twice_are_named(every):
    table = daily()
    again = table[5::every].assign(t=lambda rows: rows.t + pd.Timedelta("5min"))
    table = pd.concat([table, again], ignore_index=True)
    with pytest.raises(cq.DataError, match="goes in days, and falls between in rows 60, 61"):
        LAGGED.fit(table, time="t")


def test_months_are_steps():
    table = daily(freq="ME")
    assert np.ptp(np.diff(Timeline.of(table, "t", None, {"x": 3}).ticks)) == 0


def test_hourly_rows_are_refused_by_a_fit_with_daily_lags():
    fit = LAGGED.fit(daily(), time="t", draws=20)
    with pytest.raises(cq.DataError, match="goes in days"):
        fit.quantiles(daily(9, "2024-04-30", freq="h"), 0.5)


def test_dates_that_are_written_as_one_number():
    table = daily(100)
    digits = table.assign(t=table.t.dt.strftime("%Y%m%d").astype(int))
    model = cq.Model("y ~ t + ff(x, lag=3)")
    fits = [model.fit(each, time="t", seed=0, draws=20) for each in (table, digits)]
    assert_same(fits[0].quantiles(digits[50:], 0.5), fits[1].quantiles(table[50:], 0.5))


@pytest.mark.parametrize("missing", ["error", "drop"])
@pytest.mark.parametrize(
    ("table", "lag", "cause"), [(daily(freq="B"), 6, "no weekends"), (daily(), 70, "has 60 steps")]
)
def test_the_cause_of_a_missing_history_is_named(table, lag, cause, missing):
    with pytest.raises(cq.DataError, match=cause):
        cq.Model(f"y ~ ff(x, lag={lag})").fit(table, time="t", missing=missing)


def test_windows_past_the_limits_are_refused():
    with pytest.raises(cq.OptionError, match="100"):
        window(daily(), ["2024-03-10"], 10**6)
    with pytest.raises(cq.DataError, match="the limit"):
        window(daily(), ["2024-03-10"] * 1000, 10**5)


def test_dates_that_may_start_with_the_year(tmp_path):
    table = daily(20, "2023-05-03")
    table.to_csv(tmp_path / "log.csv", date_format="%y.%m.%d")
    with pytest.raises(cq.DataError, match="may start with the year"):
        cq.read_table(tmp_path / "log.csv", dates="t")
    table.to_csv(tmp_path / "log.csv", date_format="%d.%m.%y")
    assert cq.read_table(tmp_path / "log.csv", dates="t").t.tolist() == table.t.tolist()


def test_a_column_with_a_plus_in_its_name_is_joined(tmp_path):
    (tmp_path / "log.csv").write_text('Date,"Time, GMT+02:00",x\n2024-03-01,14:30,1\n')
    table = cq.read_table(tmp_path / "log.csv", dates=(name := "Date+Time, GMT+02:00"))
    assert table[name].tolist() == [pd.Timestamp("2024-03-01 14:30")]


def test_durations_are_hours():
    spans = pd.Series(pd.to_timedelta(np.random.default_rng(0).integers(60, 9000, 80), "s"))
    table = daily(80).assign(visit=spans / pd.Timedelta("1h"))
    model = cq.Model("y ~ visit")
    expected = model.fit(table, seed=0, draws=20).quantiles(table[:3], 0.5)
    for visit in (spans, spans.astype(str), spans.map(lambda span: str(span.to_pytimedelta()))):
        fit = model.fit(table.assign(visit=visit), seed=0, draws=20)
        assert_same(fit.quantiles(table.assign(visit=visit)[:3], 0.5), expected)
        assert fit.effect_table(0.5).change[0].endswith(" h")
