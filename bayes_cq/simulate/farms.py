"""A synthetic farm's raw files: daily feed intakes, and room climate every five minutes."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import logit

from bayes_cq.simulate.feed_intake import daily_shapes
from bayes_cq.support.arguments import check_count
from bayes_cq.support.arrays import Array, trapezoid_weights
from bayes_cq.support.seeds import make_generator

DAY_START = 14
_ROOMS, _FARROWING_DAYS, _LACTATION_DAYS, _READINGS = 6, 70, 21, 288


@dataclass(frozen=True, eq=False)
class Farm:
    """Synthetic raw records of lactating sows. No animal was measured.

    Attributes
    ----------
    intakes : DataFrame
        ``sow``, ``parity``, ``room``, ``date``, ``lactation_day`` and ``intake`` (kg). A fifth
        of the days have no record.
    log : DataFrame
        ``room``, ``time``, ``temp`` (°C) and ``humidity`` (%), with noise and lost readings. A
        date's climate is that of the 24 hours from 14:00.

    Examples
    --------
    >>> list(cq.simulate.farm(20, seed=0).log)
    ['room', 'time', 'temp', 'humidity']
    """

    intakes: pd.DataFrame = field(repr=False)
    log: pd.DataFrame = field(repr=False)


def true_change(
    day: Array, young: Array, humidity: Array, temp: Array, hours: Array, tau: Array
) -> Array:
    """The τ quantile of the change in intake from the day before, in kg."""
    sensitivity = np.exp(-0.5 * ((hours - 17) / 4) ** 2) * trapezoid_weights(hours)
    heat = (temp - _usual_temperature(hours)) @ sensitivity / sensitivity.sum()
    # Heat hurts on humid days, young sows most, and most early in lactation.
    harm = (0.05 + 0.04 * (humidity - 67.5) / 10) * (1 + 0.5 * young) * (0.5 + np.exp(-day / 8))
    gain = 0.75 * np.exp(-day / 7) * (1 - 0.2 * young)
    return gain - harm * heat + (0.17 + 0.03 * young) * logit(tau)


def _usual_temperature(hours: Array) -> Array:
    return 25 + 3 * np.cos(2 * np.pi * (hours - 15) / 24)


def farm(n: int = 475, *, seed: int | np.random.Generator | None = None) -> Farm:
    """Simulate the raw files of a study like the paper's. The sizes of the effects are invented.

    Parameters
    ----------
    n : int
        The number of sows, each followed for 21 days.
    seed : int or Generator, optional

    Examples
    --------
    >>> cq.simulate.farm(20, seed=0).intakes.sow.nunique()
    20
    """
    check_count("n", n, 1, 10**6)
    rng = make_generator(seed)
    dates = pd.date_range("2024-06-01", periods=_FARROWING_DAYS + _LACTATION_DAYS)
    hours = DAY_START + np.arange(_READINGS) * 24 / _READINGS
    shapes = daily_shapes(hours, DAY_START)
    temp = (
        _usual_temperature(hours) + rng.standard_normal((_ROOMS, len(dates), len(shapes))) @ shapes
    )
    humidity = 45 + 45 * rng.beta(3, 3, temp.shape[:2])

    day = np.arange(1, _LACTATION_DAYS + 1)
    room, parity = rng.integers(_ROOMS, size=(n, 1)), np.minimum(rng.geometric(0.35, (n, 1)), 6)
    date = rng.integers(_FARROWING_DAYS, size=(n, 1)) + day
    levels = rng.random(date.shape)
    change = true_change(day, parity == 1, humidity[room, date], temp[room, date], hours, levels)
    intake = np.maximum(rng.normal(3.0, 0.3, (n, 1)) + np.cumsum(change, axis=1), 0.0)
    records = {
        "sow": np.arange(1, n + 1)[:, None],
        "parity": parity,
        "room": room + 1,
        "date": dates.to_numpy()[date],
        "lactation_day": day,
        "intake": intake.round(3),
    }
    damp = humidity[..., None] - 6 * np.cos(2 * np.pi * (hours - 15) / 24)
    minutes = (DAY_START * 60 + 5 * np.arange(_READINGS)).astype("timedelta64[m]")
    readings = {
        "room": np.arange(1, _ROOMS + 1)[:, None, None],
        "time": dates.to_numpy()[:, None] + minutes,
        "temp": (temp + rng.normal(0, 0.4, temp.shape)).round(1),
        "humidity": (damp + rng.normal(0, 1.5, temp.shape)).round(1),
    }
    return Farm(
        _table(records, rng.random(date.shape) < 0.8),
        _table(readings, rng.random(temp.shape) < 0.98),
    )


def _table(columns: dict[str, Array], kept: Array) -> pd.DataFrame:
    return pd.DataFrame(
        {name: np.broadcast_to(part, kept.shape)[kept] for name, part in columns.items()}
    )
