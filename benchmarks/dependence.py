"""Dependent rows with known effects: rooms that share a curve, tails, and few clusters.

It uses the public interface alone, so all but ``farm`` also run in a checkout of a release.
"""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

import bayes_cq as cq
from bayes_cq.support.arrays import Array
from benchmarks import designs, harness, tails

_SOWS, _DAYS, _SOW_DEVIATION, _ROOMS = 160, 12, 0.6, 4
_CENSORED = 0.25
#: The formula's groups, the fit's options; and the sows, their days, first dates and the shock.
ROOMS: dict[str, tuple[str, dict[str, Any], tuple[int, int, int, float]]] = {
    "(1 | sow)": (" + (1 | sow)", {}, (_SOWS, _DAYS, 30, 0.4)),
    "cluster": ("", {"cluster": "sow"}, (_SOWS, _DAYS, 30, 0.4)),
    "one day": ("", {}, (400, 1, 12, 0.7)),
}
GROUPED = {"(1 | sow)": (" + (1 | sow)", {}), "cluster": ("", {"cluster": "sow"})}


def _curves(count: int, rng: np.random.Generator) -> pd.DataFrame:
    return designs.with_curve(3**0.5 * rng.uniform(-1, 1, (count, 5)) * designs.SCORE_DEVIATIONS)


def _judged(found: Any, truth: Array, **labels: Any) -> list[harness.Cell]:
    held = ((found.lower <= truth) & (truth <= found.upper)).to_numpy().tolist()
    parts = zip(found.tau.to_numpy(), found.estimate.to_numpy() - truth, held, strict=True)
    return [{"tau": tau, "error": error, "held": own, **labels} for tau, error, own in parts]


def _timed(formula: str, table: pd.DataFrame, **options: Any) -> tuple[cq.Fit, dict[str, Any]]:
    start = time.process_time()
    fit = cq.Model(formula).fit(table, **options)
    return fit, {"seconds": time.process_time() - start, "converged": fit.converged}


def rooms(seed: int, design: str) -> list[harness.Cell]:
    """All sows in a room on a date share one curve, which does nothing, and one shock."""
    groups, options, (sows, days, starts, shock) = ROOMS[design]
    rng, _, fit_rng = harness.generators(seed, sows)
    sow, day = np.divmod(np.arange(sows * days), days)
    dates = starts + days - 1
    room_day = (rng.integers(_ROOMS, size=sows) * dates + rng.integers(starts, size=sows))[
        sow
    ] + day
    table = _curves(_ROOMS * dates, rng).iloc[room_day].reset_index(drop=True)
    a, e = rng.standard_normal((2, len(sow)))
    y = a + e + rng.normal(0, _SOW_DEVIATION, sows)[sow]
    table = table.assign(sow=sow, a=a, y=y + rng.normal(0, shock, _ROOMS * dates)[room_day])
    fit, labels = _timed(f"y ~ ff(w) + a{groups}", table, seed=fit_rng, **options)
    pair = designs.with_curve(np.outer([1, -1], [1, 0.8, 0, 0, 0])).assign(a=0.0)
    found = fit.contrast(pair[:1], pair[1:], tails.TAU).isel(row=0)
    return _judged(
        found, 0 * tails.TAU, flagged=bool(fit.test_effects().p_null["ff(w)"] <= 0.05), **labels
    )


def _with_sows(design: str, dose: float) -> Array:
    """The quantiles of an error plus a sow's shift."""
    errors = tails.ERRORS[design]((np.arange(4000) + 0.5) / 4000, dose)
    values = np.linspace(-9, 5, 701)
    return np.interp(tails.TAU, ndtr((values[:, None] - errors) / _SOW_DEVIATION).mean(1), values)


def _with_peer(
    rows: list[harness.Cell], table: pd.DataFrame, change: pd.Series, truth: Array
) -> list[harness.Cell]:
    from statsmodels.api import QuantReg, add_constant

    warnings.simplefilter("ignore")
    model = QuantReg(table.y.to_numpy(), add_constant(table[change.index].to_numpy(float)))
    return [
        row | {"peer's error": model.fit(row["tau"]).params[1:] @ change.to_numpy(float) - own}
        for row, own in zip(rows, truth, strict=True)
    ]


def grouped_tails(seed: int, design: str, cause: str, model: str) -> list[harness.Cell]:
    """Each record has its own arm or curve, which changes one tail of its error."""
    (groups, options), count = GROUPED[model], _SOWS * _DAYS
    rng, _, fit_rng = harness.generators(seed, len(design), count)
    table, formula, columns, pair, _ = tails.simulate(design, cause, count, rng)
    table["sow"] = np.arange(count) // _DAYS
    table["y"] += rng.normal(0, _SOW_DEVIATION, _SOWS)[table.sow]
    truth = _with_sows(design, 1.0) - _with_sows(design, 0.0)
    fit, labels = _timed(formula + groups, table, seed=fit_rng, **options)
    found = fit.contrast(pair[:1], pair[1:], tails.TAU).isel(row=0)
    return _with_peer(_judged(found, truth, **labels), table, -pair[columns].diff().iloc[1], truth)


def censored_tails(seed: int, design: str, n: int, limit: str) -> list[harness.Cell]:
    """About a quarter are cut short. The peer sees all, so τ stops at a half."""
    rng, _, fit_rng = harness.generators(seed, len(design), n)
    table, formula, columns, pair, truth = tails.simulate(design, "arm", n, rng)
    limits = table.y.quantile(1 - _CENSORED) + (limit == "random") * rng.normal(0.3, 1, n)
    seen = table.assign(y=np.minimum(table.y, limits), cut=table.y > limits)
    fit, labels = _timed(formula, seen, seed=fit_rng, censored="cut")
    found, truth = fit.contrast(pair[:1], pair[1:], tails.TAU[:4]).isel(row=0), truth[:4]
    return _with_peer(_judged(found, truth, **labels), table, -pair[columns].diff().iloc[1], truth)


def few_clusters(seed: int, clusters: int, model: str) -> list[harness.Cell]:
    """An arm for each cluster. Their sizes are log-normal, and their spreads differ."""
    (groups, options), (rng, _, fit_rng) = GROUPED[model], harness.generators(seed, clusters)
    sow = np.repeat(np.arange(clusters), np.ceil(2 + rng.lognormal(2.7, 0.8, clusters)).astype(int))
    x, e = rng.standard_normal((2, len(sow)))
    y = x + rng.normal(0, _SOW_DEVIATION, clusters)[sow] + e * rng.lognormal(0, 0.2, clusters)[sow]
    table = pd.DataFrame({"y": y + 0.5 * (sow % 2), "x": x, "arm": sow % 2, "sow": sow})
    fit, labels = _timed(f"y ~ x + arm{groups}", table, seed=fit_rng, **options)
    return _judged(fit.average_effect("arm", [0.1, 0.5, 0.9]), np.full(3, 0.5), **labels)


def farm(seed: int) -> list[harness.Cell]:
    """The demo's analysis: what 2 °C does."""
    from bayes_cq.cli import demo

    raw = cq.simulate.farm(seed=seed, dependent=True)
    records, temp = demo.records_of(raw.intakes, raw.log)
    fit, labels = _timed(demo.FORMULA, records, curves={"temp": temp}, seed=seed)
    tau = [0.05, 0.1, 0.5, 0.9]
    return _judged(fit.average_effect("temp", tau, 2.0), raw.true_effect(tau).to_numpy(), **labels)


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=100)
    parser.add_argument("part", choices=["rooms", "tails", "censored", "clusters", "farm"])
    parser.add_argument("--models", nargs="+", choices=GROUPED, default=list(GROUPED))
    parser.add_argument("--causes", nargs="+", choices=["arm", "curve"], default=["arm", "curve"])
    parser.add_argument(
        "--designs", nargs="+", choices=tails.ERRORS, default=["lowest fifth", "some fall ill"]
    )
    parser.add_argument("--n", nargs="+", type=int, default=[400, 2000])
    options = parser.parse_args()
    job, factors = {
        "rooms": (rooms, {"design": ROOMS}),
        "tails": (
            grouped_tails,
            {"design": options.designs, "cause": options.causes, "model": options.models},
        ),
        "censored": (
            censored_tails,
            {"design": options.designs, "n": options.n, "limit": ["fixed", "random"]},
        ),
        "clusters": (few_clusters, {"clusters": [6, 10, 20], "model": options.models}),
        "farm": (farm, {}),
    }[options.part]
    cells = harness.cells(options, **factors)
    results, keys = harness.run(f"dependence_{options.part}", job, cells, options), list(factors)
    if not keys:
        return harness.report(
            results.assign(design="farm"), ["design"], ["held", "error", "seconds"]
        )
    groups, by_level = results.groupby(keys), results.groupby([*keys, "tau"])
    table = groups[results.columns.intersection(["flagged", "held", "converged", "seconds"])].mean()
    table["worst level"] = by_level.held.mean().groupby(keys).min()
    table["bias at the lowest"] = by_level.error.mean().groupby(keys).first()
    table["error"] = groups.error.agg(lambda errors: np.mean(errors**2) ** 0.5)
    if "peer's error" in results:
        table["over QuantReg"] = groups.error.agg(np.linalg.norm) / groups["peer's error"].agg(
            np.linalg.norm
        )
    print(table.assign(data_sets=groups.seed.nunique()).round(3).to_string())


if __name__ == "__main__":
    main()
