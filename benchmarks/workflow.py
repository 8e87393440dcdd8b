"""The steps of a Bayesian workflow, on the census's real tables.

python -m benchmarks.workflow loo FOLDER
"""

import re
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_cq as cq
from benchmarks import census_problems, harness

TAU = [0.1, 0.5, 0.9]
_FOLDS, _WITH_TIGHT = 10, 8
_NUTS = {"chains": 1, "cores": 1, "progress": False}


def _problem(folder: Path, name: str, terms: int, most: int) -> tuple[str, pd.DataFrame]:
    """The first few terms, on rows whose labels are common enough to be in every fold."""
    formula, rows, _ = census_problems.read(folder, name)
    formula = " + ".join(formula.split(" + ")[:terms])
    rows = rows[["y", *re.findall(r"x\d+", formula)]][:most]
    for column in rows.select_dtypes(exclude="number"):
        rows = rows[rows.groupby(column).y.transform("size") >= 8]
    return formula, rows


def prior(folder: Path, seed: int, name: str) -> list[harness.Cell]:
    formula, rows, _ = census_problems.read(folder, name)
    fit, y = cq.Model(formula).fit(rows, seed=seed), rows.y
    draws = fit.quantile_draws(rows[:50], [0.16, 0.5, 0.84], prior=True, seed=seed).to_numpy()
    spread = np.median(draws[..., 2] - draws[..., 0]) / np.diff(y.quantile([0.16, 0.84]))[0]
    near = np.mean(abs(draws[..., 1] - y.median()) < 6 * y.std())
    samples = fit.sample(rows[:200], 100, seed=seed)
    farthest = float(max(samples.max() - y.max(), y.min() - samples.min()) / np.ptp(y))
    found = {"spread": spread, "medians near": near, "ranges beyond, of 20,000 samples": farthest}
    return [found | {"within": bool(0.2 < spread < 5 and near >= 0.85)}]


def _held_out(formula: str, rows: pd.DataFrame, fold: np.ndarray) -> np.ndarray:
    """Each row's log chance of lying within half a step of its response, from the other folds."""
    found, half = (
        np.empty(len(rows)),
        max(np.diff(np.unique(rows.y)).min() / 2, 5e-4 * np.ptp(rows.y)),
    )
    for held in (fold == number for number in range(_FOLDS)):
        fit, new = cq.Model(formula).fit(rows[~held], seed=0, draws=400), rows[held]
        levels = (np.arange(2000) + 0.5) / 2000
        each = fit.forecast(new, levels).to_numpy()
        ends = [
            np.interp([y - half, y + half], own + 1e-9 * half * levels, levels, 0, 1)
            for y, own in zip(new.y, each, strict=True)
        ]
        found[held] = np.log(np.maximum(np.diff(ends)[:, 0], 2e-3 * half / np.ptp(rows.y)))
    return found


def loo(folder: Path, seed: int, name: str) -> list[harness.Cell]:
    """The gain of four terms over the first one alone."""
    import arviz as az

    warnings.simplefilter("ignore")
    formula, rows = _problem(folder, name, 4, 300)
    simpler = formula.split(" + ")[0] if "+" in formula else "y ~ 1"
    fold = np.random.default_rng(seed).permutation(len(rows)) % _FOLDS
    gains = _held_out(formula, rows, fold) - _held_out(simpler, rows, fold)
    exported = (
        cq.Model(f).fit(rows, seed=seed).to_arviz(predictive=False) for f in (formula, simpler)
    )
    full, less = (az.loo(each, pointwise=True) for each in exported)
    gain = (
        (full.get("elpd_loo") - less.get("elpd_loo"))
        if hasattr(full, "get")
        else full.elpd - less.elpd
    )
    error = gains.std() * len(gains) ** 0.5
    within = abs(gain - gains.sum()) <= max(0.25 * abs(gains.sum()), 2 * error)
    found = {"loo": float(gain), "folds": gains.sum(), "se": error, "within": bool(within)}
    return [found | {"high k": float((full.pareto_k > 0.7).mean())}]


def _with_tight_prior(formula: str, rows: pd.DataFrame, seed: int) -> tuple[cq.Model, pd.DataFrame]:
    """An arm with a clear effect is added, and a prior that says otherwise."""
    arm, size = np.random.default_rng(seed).permutation(len(rows)) % 2, 0.8 * rows.y.std()
    stated = cq.Prior(effects={"arm": cq.Normal(0.0, size / 15)})
    return cq.Model(f"{formula} + arm", prior=stated), rows.assign(arm=arm, y=rows.y + size * arm)


def verdicts(folder: Path, seed: int, name: str) -> list[harness.Cell]:
    formula, rows = _problem(folder, name, 2, 150)
    tight, treated = _with_tight_prior(formula, rows, seed)
    narrow = cq.Model(tight.formula, prior=cq.Prior(terms={"arm": cq.Exponential(0.001)}))
    found = {}
    for case, model, table in (
        ("default", cq.Model(formula), rows),
        ("prior on an effect", tight, treated),
        ("tight hyperprior", narrow, treated),
    )[: 3 if name in list(pd.read_csv(folder / "problems.csv").name[:_WITH_TIGHT]) else 1]:
        fit = model.fit(table, "nuts", seed=seed, target_accept=0.9, **_NUTS)
        for method in ("power", "eb"):
            found[f"{case}: {method}"] = not fit.sensitivity(method=method, progress=False).ok
    return [found | {"agree": found["default: power"] == found["default: eb"]}]


def routes(folder: Path, seed: int, name: str) -> list[harness.Cell]:
    """The largest gap between limits, in widths of the band, with a prior on an effect."""
    import pymc as pm

    model, rows = _with_tight_prior(*_problem(folder, name, 1, 100), seed)
    # PyMC's own sampler would take minutes for each table with the tails and the whole grid.
    model = replace(model, prior=cq.Prior(), grid=cq.Grid(25), tails="none")
    # The prior has nine times the data's weight, and lies three of their standard errors away.
    alone = model.fit(rows, seed=seed).quantile_effect("arm", 0.5)
    error = (alone.upper - alone.lower).item() / 3.29
    stated = cq.Normal(alone.estimate.item() - 3 * error, error / 3)
    model = replace(model, prior=cq.Prior(effects={"arm": stated}))
    trace = pm.sample(
        600, tune=250, chains=1, cores=1, model=model.to_pymc(rows), random_seed=seed,
        progressbar=False, compute_convergence_checks=False, nuts_sampler="pymc",
    )  # fmt: skip
    fits = model.fit(rows, seed=seed), model.fit(rows, "nuts", seed=seed, **_NUTS)
    bands = [f.quantile_effect("arm", 0.5) for f in (*fits, model.from_pymc(rows, trace))]
    limits = np.array([[band.lower.item(), band.upper.item()] for band in bands])
    gap = np.ptp(limits, axis=0).max() / np.diff(limits).mean()
    return [{"gap": gap, "within": bool(gap <= 0.15)}]


def main() -> None:
    parts = {job.__name__: job for job in (prior, loo, verdicts, routes)}
    parser = harness.arguments(__doc__, data_sets=1)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path, help="where the census's tables are")
    parser.add_argument("--tables", type=int, default=24)
    options = parser.parse_args()
    names = pd.read_csv(options.folder / "problems.csv").name[: options.tables]
    job, cells = partial(parts[options.part], options.folder), harness.cells(options, name=names)
    results = harness.run(f"workflow_{options.part}", job, cells, options)
    table = results.drop(columns="seed").set_index("name").astype(float)
    print(pd.concat([table, table.agg(["mean", "min", "median", "max"])]).round(2).to_string())


if __name__ == "__main__":
    main()
