"""A synthetic study of heat and feed intake in sows."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayes_cq.simulate.study import Study, shifted_quantiles
from bayes_cq.support.arguments import check_count
from bayes_cq.support.arrays import Array, trapezoid_weights
from bayes_cq.support.seeds import make_generator


def daily_shapes(hours: Array, start: float) -> Array:
    """The ways in which one day's temperature curve differs from another's, in °C."""
    angle = 2 * np.pi * (hours - 15) / 24
    shapes = [
        np.ones_like(hours),
        np.cos(angle),
        np.sin(angle),
        (hours - start) / 12 - 1,
        np.cos(2 * angle),
    ]
    return np.array([2.2, 1.2, 0.6, 0.8, 0.4])[:, None] * shapes


def _going_off_feed(
    usual: Array, scale: Array, heat: Array, damp: Array, tau: Array, warming: float = 0.0
) -> Array:
    """Heat costs most sows little. The lowest two fifths lose a share that grows with it."""
    heat, depth = heat + warming, np.maximum(-0.4 - logit(tau), 0.0)
    healthy = shifted_quantiles(usual - (0.04 + 0.02 * damp) * heat, scale, logit, tau)
    return healthy * np.exp(-0.22 * expit(heat / 2.5) * depth)


def sows(
    n: int = 400, *, seed: int | np.random.Generator | None = None, off_feed: bool = False
) -> Study:
    """A synthetic study of heat and feed intake in lactating sows. No animal was measured.

    Afternoon heat lowers intake, more so when the day is humid; young sows eat less and vary
    more. The sizes of these effects are invented.

    Parameters
    ----------
    n : int
        The number of sows.
    seed : int or Generator, optional
    off_feed : bool
        Whether heat makes some sows go off their feed. It then lowers the low quantiles of intake
        far more than the median. Otherwise it lowers all quantiles alike.

    Returns
    -------
    Study
        Its columns are ``intake`` (kg a day), ``barn`` (a label), ``young`` (1 at first parity),
        ``humidity`` (%), and ``temp_0`` to ``temp_23`` (°C by hour, with sensor noise and gaps).

    Examples
    --------
    >>> list(cq.simulate.sows(10, seed=0).data.columns[:5])
    ['intake', 'barn', 'young', 'humidity', 'temp_0']
    """
    check_count("n", n, 1, 10**8)
    rng = make_generator(seed)
    hour = np.arange(24.0)
    angle = 2 * np.pi * (hour - 15) / 24
    departure = rng.standard_normal((n, 5)) @ daily_shapes(hour, 0)
    barn = rng.integers(0, 3, n)
    young = (rng.random(n) < 0.35).astype(int)
    humidity = np.round(45 + 45 * rng.beta(3, 3, n), 1)

    sensitivity = np.exp(-0.5 * ((hour - 15) / 4) ** 2) * trapezoid_weights(hour)
    heat = departure @ sensitivity / sensitivity.sum()
    damp = (humidity - 67.5) / 10
    location = 6.2 + np.array([0.0, 0.25, -0.2])[barn] - 0.8 * young - 0.12 * damp
    scale = 0.36 + 0.08 * young[:, None]
    if off_feed:
        quantile = partial(_going_off_feed, location[:, None], scale, heat[:, None], damp[:, None])
    else:
        location -= (0.17 + 0.07 * damp) * heat
        quantile = partial(shifted_quantiles, location[:, None], scale, logit)

    readings = 25 + 3 * np.cos(angle) + departure + 0.35 * rng.standard_normal((n, 24))
    readings[rng.random((n, 24)) < 0.03] = np.nan
    scalars = {
        "intake": np.round(quantile(rng.random((n, 1)))[:, 0], 3),
        "barn": np.array(["A", "B", "C"])[barn],
        "young": young,
        "humidity": humidity,
    }
    data = pd.DataFrame(scalars | {f"temp_{h}": readings[:, h].round(2) for h in range(24)})
    data.attrs["units"] = {"intake": "kg/day", "humidity": "%", "temp": "°C", "t": "h"}
    formula = "intake ~ const(barn) + young + humidity + ff(temp) + humidity:ff(temp)"
    return Study(data, formula, f"Synthetic: {n} sows, with invented effects.", quantile)
