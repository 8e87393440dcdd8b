"""A synthetic farm's raw files: daily feed intakes, and room climate every five minutes."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtr, ndtri

from bayes_cq.results.quantiles.distribution import check_tau
from bayes_cq.simulate.feed_intake import daily_shapes
from bayes_cq.support.arguments import check_count
from bayes_cq.support.arrays import Array, trapezoid_weights
from bayes_cq.support.seeds import make_generator

DAY_START = 14
_ROOMS, _FARROWING_DAYS, _LACTATION_DAYS, _READINGS = 6, 70, 21, 288
# In a dependent farm, in kg: the deviations of sows' levels, rooms' daily shocks and the errors.
_LEVELS, _SHOCKS, _ERROR = 0.5, 0.2, 0.5
# The deviation of the log of sows' spreads, and the correlation of a sow's errors a day apart.
_SPREADS, _SERIAL = 0.25, 0.4
# What a sow that is off her feed loses, in kg, and its deviation.
_LOSS, _LOSSES = 2.0, 0.6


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
    #: Each record's true quantiles, given τ and a warming.
    _quantiles: Any = field(default=None, repr=False, kw_only=True)

    def true_effect(self, tau: ArrayLike, warming: float = 2.0) -> xr.DataArray:
        """What a warmer day does to some quantiles, in kg, on average over the records.

        They are those of a new sow's intake in a ``dependent`` farm, and otherwise those of its
        change from the day before.

        Parameters
        ----------
        tau : float or array
            Quantile levels, strictly between 0 and 1.
        warming : float
            In °C, along the whole curve.

        Examples
        --------
        >>> low, middle = cq.simulate.farm(50, seed=0, dependent=True).true_effect([0.1, 0.5])
        >>> bool(low < 2 * middle < 0)
        True
        """
        levels = check_tau(tau)
        effects = [np.mean(self._quantiles(x, warming) - self._quantiles(x, 0.0)) for x in levels]
        return xr.DataArray(effects, {"tau": levels}, name="truth")


def heat_of(temp: Array, hours: Array) -> Array:
    """How much warmer than usual a day is, in the hours that matter."""
    sensitivity = np.exp(-0.5 * ((hours - 17) / 4) ** 2) * trapezoid_weights(hours)
    return (temp - _usual_temperature(hours)) @ sensitivity / sensitivity.sum()


def true_change(day: Array, young: Array, humidity: Array, heat: Array, tau: Any) -> Array:
    """The τ quantile of the change in intake from the day before, in kg."""
    # Heat hurts on humid days, young sows most, and most early in lactation.
    harm = (0.05 + 0.04 * (humidity - 67.5) / 10) * (1 + 0.5 * young) * (0.5 + np.exp(-day / 8))
    gain = 0.75 * np.exp(-day / 7) * (1 - 0.2 * young)
    return gain - harm * heat + (0.17 + 0.03 * young) * logit(tau)


def true_intake(day: Array, young: Array, humidity: Array, heat: Array, tau: float) -> Array:
    """The τ quantile of a new sow's intake in a dependent farm, in kg."""
    values, chances = np.linspace(-7, 4, 1101), np.linspace(0, 1, 201)[:, None]
    spreads = _ERROR * np.exp(_SPREADS * ndtri((np.arange(25) + 0.5) / 25))[:, None]
    variances = _LEVELS**2 + _SHOCKS**2 + spreads**2
    well = ndtr(values / variances**0.5).mean(axis=0)
    off = ndtr((values + _LOSS) / (variances + _LOSSES**2) ** 0.5).mean(axis=0)
    table = [np.interp(tau, cdf, values) for cdf in well + chances * (off - well)]
    offset = np.interp(_chance_off_feed(heat), chances[:, 0], table)
    return _usual_intake(day, young, humidity, heat) + offset


def _usual_intake(day: Array, young: Array, humidity: Array, heat: Array) -> Array:
    harm = 0.05 + 0.015 * (humidity - 67.5) / 10
    return 7.6 - 3.2 * np.exp(-day / 6) - 0.7 * young - harm * heat


def _chance_off_feed(heat: Array) -> Array:
    return 0.25 * expit(heat / 2.5 - 0.5)


def _dependent_errors(heat: Array, shocks: Array, rng: np.random.Generator) -> Array:
    """By sow and day."""
    errors = rng.standard_normal(heat.shape)
    for before, today in pairwise(errors.T):
        today[:] = _SERIAL * before + (1 - _SERIAL**2) ** 0.5 * today
    level, spread = rng.standard_normal((2, len(heat), 1))
    losses = (rng.random(heat.shape) < _chance_off_feed(heat)) * rng.normal(
        _LOSS, _LOSSES, heat.shape
    )
    return _LEVELS * level + shocks + _ERROR * np.exp(_SPREADS * spread) * errors - losses


def _usual_temperature(hours: Array) -> Array:
    return 25 + 3 * np.cos(2 * np.pi * (hours - 15) / 24)


def farm(
    n: int = 475, *, seed: int | np.random.Generator | None = None, dependent: bool = False
) -> Farm:
    """Simulate the raw files of a study like the paper's. The sizes of the effects are invented.

    Parameters
    ----------
    n : int
        The number of sows, each followed for 21 days.
    seed : int or Generator, optional
    dependent : bool
        Whether records depend on each other as real ones do. Each sow then has her own level and
        spread, her days follow each other, and a room's sows share a shock each day. Heat puts
        some sows off their feed, so it lowers the low quantiles of intake most.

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
    heat = heat_of(temp, hours)[room, date]
    known = day, parity == 1, humidity[room, date], heat
    if dependent:
        shocks = rng.normal(0, _SHOCKS, humidity.shape)[room, date]
        intake = _usual_intake(*known) + _dependent_errors(heat, shocks, rng)
    else:
        change = true_change(*known, rng.random(date.shape))
        intake = rng.normal(3.0, 0.3, (n, 1)) + np.cumsum(change, axis=1)
    records = {
        "sow": np.arange(1, n + 1)[:, None],
        "parity": parity,
        "room": room + 1,
        "date": dates.to_numpy()[date],
        "lactation_day": day,
        "intake": np.maximum(intake, 0.0).round(3),
    }
    damp = humidity[..., None] - 6 * np.cos(2 * np.pi * (hours - 15) / 24)
    minutes = (DAY_START * 60 + 5 * np.arange(_READINGS)).astype("timedelta64[m]")
    readings = {
        "room": np.arange(1, _ROOMS + 1)[:, None, None],
        "time": dates.to_numpy()[:, None] + minutes,
        "temp": (temp + rng.normal(0, 0.4, temp.shape)).round(1),
        "humidity": (damp + rng.normal(0, 1.5, temp.shape)).round(1),
    }
    kept, truth = rng.random(date.shape) < 0.8, true_intake if dependent else true_change
    days, young, damps, heats = (np.broadcast_to(part, kept.shape)[kept] for part in known)
    return Farm(
        _table(records, kept),
        _table(readings, rng.random(temp.shape) < 0.98),
        _quantiles=lambda tau, warming: truth(days, young, damps, heats + warming, tau),
    )


def _table(columns: dict[str, Array], kept: Array) -> pd.DataFrame:
    return pd.DataFrame(
        {name: np.broadcast_to(part, kept.shape)[kept] for name, part in columns.items()}
    )
