"""Switch each mechanism off in turn, and fit the same data sets again.

python -m benchmarks.ablation CENSUS POPULATIONS SPECTRA
"""

import time
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import bayes_cq as cq
from benchmarks import (
    census,
    census_problems,
    datasets,
    dealt,
    harness,
    populations,
    shapes,
    spread_shape,
    tails,
)
from benchmarks.methods import peers

_INDICATORS = "inference.objectives.indicators.IndicatorObjective"
_EXACT = "inference.objectives.exact.ExactObjective"
#: What takes the place of a name in the package.
SWITCHES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "subjects' rates": {f"{_INDICATORS}.after_pilot": lambda self, theta: self},
    "leverage": {f"{_INDICATORS}.inflation": lambda self, edf: 1.0},
    "margins": {"plan.grid.GridPlanner.margins": np.empty(0)},
    "strays": {"plan.grid._MOST_STRAYS": 0.0},
    "clear tails": {"inference.search.mode._TAIL_ROUNDS": 0},
    "far tails": {"fitting.far_tails._MOST_ROWS": 0},
    "recalibration": {"fitting.misfit._LEAST_SHARE": 1.0},
    "pulls": {"inference.empirical_bayes._MOST_PULLS": 0},
    "redraws": {"inference.empirical_bayes._MOST_REDRAWS": 0},
    "stretched axis": {"plan.grid.need_to_stretch": lambda *_: 0.0},
    "second look at the axis": {"plan.grid.GridPlanner._rivals": lambda self: ()},
    "point masses": {"plan.grid.with_point_masses": lambda axis, *_: axis},
    "power of the spread": {"plan.plan.choose_power": lambda *_: (0.0, [])},
    "bends in the spread": {"plan.spread._may_bend": lambda *_: False},
}
#: These are tried under the exact likelihood.
OF_EXACT: dict[str, dict[str, Any]] = {
    "nothing, exact": {},
    "false information": {f"{_EXACT}.false_information": lambda *_: None},
    "REML's terms": {f"{_EXACT}.allowing_for": lambda self, covariance, at: at},
    "pulls, exact": SWITCHES["pulls"],
    "redraws, exact": SWITCHES["redraws"],
}
_DESIGNS = ["normal", "skewed", "heavy", "waist", "log-normal", "outliers", "long x"]
_SHAPES, _TAILS = ["two clusters", "in proportion"], ["shift", "lowest fifth"]
_DEALT = [entry.split()[0] for text in dealt.TABLES.values() for entry in text.split(";")][::4]
_SPECTRA = ["Brix", "CP", "protein", "CEC"]
_NOT_EXACT = ("tails", "shapes", "populations")
_FAR, _MOST_ROWS = [0.01, 0.99], 300


def _design(name: str, seed: int, likelihood: str) -> harness.Cell:
    train, new, rng = spread_shape.studies(seed, name, 200)
    fit = cq.Model(train.formula, likelihood=likelihood).fit(train.data, seed=rng)
    found, truth = (
        f([*census.TAU, *_FAR]) for f in (partial(fit.quantiles, new.data), new.true_quantiles)
    )
    held = ((found.lower <= truth) & (truth <= found.upper)).to_numpy()
    error = abs(found.estimate - truth)[:, :-2].mean().item()
    return {"error": error, "held": held[:, :-2].mean(), "far held": held[:, -2:].mean()}


def _table(folder: Path, name: str, likelihood: str) -> harness.Cell:
    formula, train, new = census_problems.read(folder, name)
    train = train[:_MOST_ROWS]
    for column in train.select_dtypes(exclude="number"):
        new = new[new[column].isin(train[column])]
    fit, new = cq.Model(formula, likelihood=likelihood).fit(train, seed=0, draws=400), new[:100]
    bands = fit.quantiles(train[:100], census.TAU)
    wild = max(bands.upper.max() - train.y.max(), train.y.min() - bands.lower.min()) / np.ptp(
        train.y
    )
    loss = peers.pinball(new.y.to_numpy(), fit.forecast(new, census.TAU).to_numpy(), census.TAU)
    return {"error": loss.mean(), "wild": bool(wild > 3 or not fit.converged)}


def _dealt(name: str, seed: int) -> harness.Cell:
    """An arm that does nothing, so its estimate is its error."""
    table = dealt.deal(name, harness.generators(seed, *name.encode())[0])
    fit = cq.Model(dealt.MODELS["shifts"][0]).fit(table, seed=seed, draws=400)
    effect = fit.average_effect("arm", dealt.TAU)
    held = (effect.lower * effect.upper <= 0).mean().item()
    return {"error": abs(effect.estimate).mean().item(), "held": held, "wild": not fit.converged}


def _spectrum(folder: Path, response: str) -> harness.Cell:
    table = next(t for t, responses in datasets.spectra(folder) if response in responses)
    table = table.dropna(subset=response)[:_MOST_ROWS]
    train, new = table.iloc[::2], table.iloc[1::2]
    fit = cq.Model(f"{response} ~ ff(w)").fit(train, seed=0, draws=400)
    loss = peers.pinball(new[response].to_numpy(), fit.forecast(new, census.TAU).values, census.TAU)
    return {"error": loss.mean(), "wild": not fit.converged}


def _of_rows(rows: list[harness.Cell]) -> harness.Cell:
    return {key: np.mean([abs(row[key]) for row in rows]) for key in ("error", "held")}


def one_fit(folders: list[Path], off: str, kind: str, name: str, seed: int) -> list[harness.Cell]:
    likelihood, switch = "exact" if off in OF_EXACT else "auto", (SWITCHES | OF_EXACT)[off]
    for target, stand_in in switch.items():
        mock.patch(f"bayes_cq.{target}", stand_in).start()
    try:
        start = time.process_time()
        if kind == "designs":
            found = _design(name, seed, likelihood)
        elif kind == "census":
            found = _table(folders[0], name, likelihood)
        elif kind == "tails":
            found = _of_rows(tails.ours(seed, name, "arm", 400, "default"))
        elif kind == "dealt":
            found = _dealt(name, seed)
        elif kind == "spectra":
            found = _spectrum(folders[2], name)
        elif kind == "shapes":
            (own,) = shapes.one_data_set(seed, name)
            found = {"error": own["quantile error"], "held": own["quantile held"]}
        else:
            found = _of_rows(populations.one_sample(folders[1], seed, name, "category", 2000))
    except cq.DataError:
        return []
    finally:
        mock.patch.stopall()
    return [found | {"seconds": time.process_time() - start}]


def summary(results: pd.DataFrame, first: str) -> pd.DataFrame:
    """Beside the same fits with nothing off. A case is a design or a table, over its seeds."""
    cases = results.groupby(["off", "kind", "name"]).mean().drop(columns="seed").astype(float)
    base, lines = cases.loc[first], {}
    for off, own in cases.groupby("off"):
        own = own.droplevel("off")
        ratios, gains = (own.error + 1e-12) / (base.error + 1e-12), 100 * (own - base)
        is_design = own.index.get_level_values("kind") != "populations"
        lines[off] = {
            **{f"error: {k}": np.exp(np.log(v).mean()) for k, v in ratios.groupby("kind")},
            "worst error": ratios[is_design].max(),
            **{f"held: {k}": v.mean() for k, v in gains.held.dropna().groupby("kind")},
            "worst held": gains.held[is_design].min(),
            "far held": gains["far held"].mean() if "far held" in gains else np.nan,
            "wild": own.wild.sum(),
            "time": own.seconds.sum() / base.seconds.sum(),
        }
    return pd.DataFrame(lines).T


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=8)
    parser.add_argument("folders", type=Path, nargs=3, help="as in the command above")
    parser.add_argument("--kinds", nargs="+", help="of data, such as dealt; all by default")
    parser.add_argument("--off", nargs="+", default=[*SWITCHES, *OF_EXACT])
    options = parser.parse_args()
    tables, large = (pd.read_csv(folder / "problems.csv") for folder in options.folders[:2])
    large = large.query("half == 'seen' and design == 'category'")
    cases = [("designs", _DESIGNS, 1), ("census", tables.name[::3], 0), ("tails", _TAILS, 2)]
    cases += [("shapes", _SHAPES, 0.4), ("populations", large.name[:16], 0)]
    cases += [("dealt", _DEALT, 0.25), ("spectra", _SPECTRA, 0)]
    cells = [
        {"off": off, "kind": kind, "name": name, "seed": seed}
        for off in options.off
        for kind, names, share in cases
        if kind in (options.kinds or [kind]) and not (off in OF_EXACT and kind in _NOT_EXACT)
        for name in names
        for seed in range(max(round(share * options.data_sets), 1))
    ]
    results = harness.run("ablation", partial(one_fit, options.folders), cells, options)
    for first, own in (("nothing", SWITCHES), ("nothing, exact", OF_EXACT)):
        if (results.off == first).any():
            print(summary(results[results.off.isin(own)], first).round(3).to_string())


if __name__ == "__main__":
    main()
