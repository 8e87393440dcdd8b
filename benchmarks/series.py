"""Rows in time: bands and tests under autocorrelation, and effects at known lags and hours.

python -m benchmarks.series dependence
python -m benchmarks.series lags --weather chicagoNMMAPS.rda
python -m benchmarks.series events --weather chicagoNMMAPS.rda
python -m benchmarks.series elsewhere --weather chicagoNMMAPS.rda --other ChaffClim.rda
python -m benchmarks.series window --bike hour.csv
"""

from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bayes_cq as cq
from bayes_cq.support.arrays import Array
from benchmarks import datasets, harness

_LAGS = np.arange(22)
WEIGHTS = {
    "spike": 1.0 * (_LAGS == 0),
    "decay": np.exp(-_LAGS / 3) / 3.5,
    "delayed bump": np.exp(-(((_LAGS - 7) / 2) ** 2) / 2) / 5,
}
_BURN_IN, _DAYS = 100, 1500


def autoregression(correlation: float, n: int, rng: np.random.Generator) -> Array:
    noise = rng.standard_normal(n + _BURN_IN) * (1 - correlation**2) ** 0.5
    return lfilter([1.0], [1.0, -correlation], noise)[_BURN_IN:]


def dependence(seed: int, correlation: float, n: int) -> list[harness.Cell]:
    rng, _, fit_rng = harness.generators(seed, round(100 * correlation), n)
    x, y = (autoregression(correlation, n, rng) for _ in range(2))
    table, found = pd.DataFrame({"x": x, "y": y, "day": np.arange(n)}), {}
    for name, time in (("plain", None), ("time", "day")):
        fit = cq.Model("y ~ x").fit(table, seed=fit_rng, draws=400, time=time)
        slope = fit.quantile_effect("x", [0.1, 0.5, 0.9])
        found |= {
            f"held, {name}": ((slope.lower <= 0) & (slope.upper >= 0)).mean().item(),
            f"width, {name}": (slope.upper - slope.lower).mean().item(),
            f"flagged, {name}": bool(fit.test_effects().excludes_zero["x"]),
        }
        if time is None:
            verdict = fit.check().verdict
            found |= {
                "check names time": "time=" in verdict,
                "check fails": "No misfit" not in verdict,
            }
    return [found]


@cache
def _weather(path: Path) -> pd.DataFrame:
    return cq.read_table(path).rename(columns=str.lower).filter(["date", "temp", "death", "dow"])


def lags(path: Path, seed: int, weights: str) -> list[harness.Cell]:
    rng, _, fit_rng = harness.generators(seed, len(weights))
    start = rng.integers(len(_weather(path)) - _DAYS)
    table, truth = _weather(path)[start : start + _DAYS], WEIGHTS[weights]
    y = np.convolve(table.temp, truth)[:_DAYS] + 3 * rng.standard_normal(_DAYS)
    fit = cq.Model("y ~ ff(temp, lag=21)").fit(
        table.assign(y=y), time="date", seed=fit_rng, draws=400
    )
    found = fit.quantile_effect("temp", 0.5).isel(tau=0)
    held = (found.lower <= truth) & (truth <= found.upper)
    return [{"held": held.mean().item(), "largest error": abs(found.estimate - truth).max().item()}]


def events(path: Path, seed: int, weights: str, smooth: str) -> list[harness.Cell]:
    """The same weights in the window before each of 100 events, which is smoothed or not."""
    rng, _, fit_rng = harness.generators(seed, len(weights))
    log, truth = _weather(path), WEIGHTS[weights][::-1]
    ends = rng.choice(log.date[len(truth) :], 100, replace=False)
    curves = cq.Curves.from_window(log, "date", "temp", ends=ends, length=len(truth))
    y = curves.values @ truth + 3 * rng.standard_normal(len(ends))
    model = cq.Model("y ~ ff(temp)" if smooth == "default" else f"y ~ ff(temp, smooth={smooth!r})")
    fit = model.fit({"y": y}, curves={"temp": curves}, seed=fit_rng, draws=400)
    found = fit.quantile_effect("temp", 0.5).isel(tau=0)
    held = (found.lower <= truth) & (truth <= found.upper)
    return [{"held": held.mean().item(), "largest error": abs(found.estimate - truth).max().item()}]


def elsewhere(path: Path, other: Path, seed: int, days: int) -> list[harness.Cell]:
    """Daily deaths, beside the temperature of another place and time."""
    rng, _, fit_rng = harness.generators(seed, days)
    table, temp = _weather(path), _weather(other).temp.dropna().to_numpy()
    start, other_start = (rng.integers(len(whole) - days) for whole in (table, temp))
    table = table[start : start + days].assign(temp=temp[other_start : other_start + days])
    model, found = cq.Model("death ~ s(date) + dow + temp"), {}
    for name, time in (("plain", None), ("time", "date")):
        tests = model.fit(table, seed=fit_rng, draws=400, time=time).test_effects()
        found[f"flagged, {name}"] = bool(tests.p_null["temp"] <= 0.05)
    return [found]


def window(path: Path, seed: int, hours: float) -> list[harness.Cell]:
    """A normal bump of so many hours' deviation, at a random hour of real days."""
    rng, _, fit_rng = harness.generators(seed, round(hours))
    table = datasets.bike(path).filter(like="temp_").dropna()
    t = np.arange(24.0)
    truth = np.exp(-(((t - rng.uniform(6, 18)) / hours) ** 2) / 2)
    signal = table.to_numpy() @ truth
    y = signal + signal.std() / 4 * rng.standard_normal(len(table))
    fit = cq.Model("y ~ ff(temp)").fit(table.assign(y=y), seed=fit_rng, draws=400)
    each, whole = (
        fit.quantile_effect("temp", 0.5, band=band).isel(tau=0)
        for band in ("pointwise", "simultaneous")
    )
    false = ((whole.lower > truth) | (whole.upper < 0)) & (truth < 0.05)
    held = (each.lower <= truth) & (truth <= each.upper)
    return [{"held": held.mean().item(), "false stretch": bool(false.any())}]


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=200)
    parser.add_argument("part", choices=["dependence", "lags", "events", "elsewhere", "window"])
    parser.add_argument("--weather", type=Path, help="a daily table with date and temp")
    parser.add_argument("--other", type=Path, help="such a table from another place")
    parser.add_argument("--bike", type=Path, help="the hourly bike table")
    parser.add_argument("--n", nargs="+", type=int, default=[400, 4000])
    options = parser.parse_args()
    job, factors = {
        "dependence": (dependence, {"correlation": [0.0, 0.5, 0.9], "n": options.n}),
        "lags": (partial(lags, options.weather), {"weights": list(WEIGHTS)}),
        "events": (
            partial(events, options.weather),
            {"weights": list(WEIGHTS), "smooth": ["default", "fpca"]},
        ),
        "elsewhere": (partial(elsewhere, options.weather, options.other), {"days": [365]}),
        "window": (partial(window, options.bike), {"hours": [2.0, 5.0]}),
    }[options.part]
    results = harness.run(f"series_{options.part}", job, harness.cells(options, **factors), options)
    groups = results.drop(columns="seed").groupby(list(factors))
    print(groups.mean().round(3).assign(data_sets=groups.size()).to_string())


if __name__ == "__main__":
    main()
