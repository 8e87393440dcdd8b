import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from tests.helpers import TAU, assert_same


def split(sows):
    """The sows' scalars, and their readings as a shuffled long table."""
    sows = sows.assign(sow=[f"s{i}" for i in range(len(sows))])
    log = sows.melt("sow", [f"temp_{hour}" for hour in range(24)], "hour", "celsius").dropna()
    log["hour"] = log.hour.str.removeprefix("temp_").astype(int)
    return sows.drop(columns=sows.filter(like="temp_")), log.sample(frac=1, random_state=0)


def test_wide_array_and_long_curves_give_one_fit(sows, fit):
    expected = fit.quantiles(sows[:5], TAU)
    scalars, log = split(sows)
    from_log = {"temp": cq.Curves.from_long(log, id="sow", t="hour", value="celsius")}
    from_array = {"temp": cq.Curves(sows.filter(like="temp_").iloc[:, ::-1], np.arange(24)[::-1])}
    for table, curves in [
        (scalars, from_log),
        (scalars.set_index("sow"), from_log),
        (scalars, from_array),
        (sows[sorted(sows)].rename(columns=str.upper), None),
    ]:
        assert_same(fit.model.fit(table, curves=curves, seed=0).quantiles(sows[:5], TAU), expected)
    assert_same(fit.quantiles(scalars[:5], TAU, curves=from_log), expected)


def test_ids_that_do_not_match_are_reported(sows, fit):
    scalars, log = split(sows)
    curves = {"temp": cq.Curves.from_long(log, id="sow", t="hour", value="celsius")}
    with pytest.warns(cq.DataWarning, match="ids 's0' match no row"):
        fit.model.fit(scalars[1:], curves=curves)
    with pytest.raises(cq.DataError, match="no curve of 'temp' for the ids 'new'"):
        fit.quantiles(scalars[:1].assign(sow="new"), 0.5, curves=curves)
    with pytest.raises(cq.DataError, match="matched by 'sow'"):
        fit.quantiles(scalars.drop(columns="sow"), 0.5, curves=curves)


def test_repeated_readings_are_reported():
    log = pd.DataFrame({"id": [1, 1, 1], "t": [0, 1, 1], "v": [5, 6, 7]})
    with pytest.raises(cq.DataError, match="more than one reading at the same 't', in rows 1, 2"):
        cq.Curves.from_long(log, id="id", t="t", value="v")


@pytest.mark.parametrize(
    ("values", "grid", "message"),
    [
        ([[1, 2, 3]], [0, 1], "shapes"),
        ([[1, 2]], [1, 1], "repeats"),
        ([[1, np.inf]], [0, 1], "infinite"),
        ([[1, 2]], [0, np.nan], "missing or infinite times"),
        ([["a", "b"]], [0, 1], "array of numbers"),
    ],
)
def test_bad_curves(values, grid, message):
    with pytest.raises(cq.DataError, match=message):
        cq.Curves(values, grid)
