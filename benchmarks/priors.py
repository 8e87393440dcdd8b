"""Whether the alarms of ``sensitivity()`` mean something, and priors on effects are exact.

python -m benchmarks.priors census FOLDER
python -m benchmarks.priors bites
python -m benchmarks.priors conjugate --data-sets 3
"""

import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_cq as cq
from benchmarks import census_problems, harness

CHANGE = ({"x": [1]}, {"x": [0]}, 0.5)
EDGES = {"p of 0.05": 0.05, "p of 0.1": 0.1}
_WIDTH = 2 * stats.norm.ppf(0.95)


def census(folder: Path, seed: int, name: str) -> list[harness.Cell]:
    formula, train, _ = census_problems.read(folder, name)
    start = time.process_time()
    fit = cq.Model(formula).fit(train, seed=seed)
    fitted = time.process_time()
    found = fit.sensitivity(seed=seed, progress=False)
    return [
        {
            "sensitive": not found.ok,
            "failed refits": len(found.failures),
            "seconds": fitted - start,
            "times a fit": (time.process_time() - fitted) / (fitted - start),
            "verdict": found.verdict,
        }
    ]


def _trial(n: int, effect: float, rng: np.random.Generator) -> tuple[pd.DataFrame, float, float]:
    """Two arms with normal errors, the difference of their means, and its standard error."""
    x = np.arange(n) % 2
    table = pd.DataFrame({"x": x, "y": effect * x + rng.standard_normal(n)})
    arms = table.groupby("x").y
    return table, arms.mean().diff().iloc[1], np.sqrt(4 * arms.var().mean() / n)


def _with_prior(formula: str, mean: float, sd: float) -> cq.Model:
    return cq.Model(formula, prior=cq.Prior(effects={"x": cq.Normal(mean, sd)}))


def bites(seed: int, case: str) -> list[harness.Cell]:
    rng, _, fit_rng = harness.generators(seed, len(case))
    if case == "prior three errors away":
        table, estimate, error = _trial(200, 0.5, rng)
        model = _with_prior("y ~ x", estimate - 3 * error, error)
    else:
        # The arms are moved until the t test has that p.
        table, estimate, error = _trial(30, 0.0, rng)
        table["y"] += table.x * (stats.t.isf(EDGES[case] / 2, 28) * error - estimate)
        model = cq.Model("y ~ x")
    fit = model.fit(table, seed=fit_rng)
    return [{"flagged": not fit.sensitivity(effect="x", tau=0.5, seed=seed, progress=False).ok}]


def _moments(effects: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    mean = np.average(effects, weights=weights)
    return mean, np.average((effects - mean) ** 2, weights=weights) ** 0.5


def conjugate(seed: int, case: str, method: str) -> list[harness.Cell]:
    """Beside Bayes's rule on a grid, for an arm's effect on the median of y or of exp(y)."""
    rng, _, fit_rng = harness.generators(seed, len(case))
    table, estimate, error = _trial(400, 0.5, rng)
    control = table.y[table.x == 0].mean()
    spread = np.linspace(-6, 6, 601) * error / 2**0.5
    first, second = control + spread[:, None], control + estimate + spread
    effects = second - first if case == "normal" else np.exp(second) - np.exp(first)
    weights = stats.norm.pdf(spread[:, None] * 2**0.5 / error) * stats.norm.pdf(
        spread * 2**0.5 / error
    )

    free, doubt = _moments(effects, weights)
    prior = (free - 1.5 * doubt, doubt)
    mean, sd = _moments(effects, weights * stats.norm.pdf(effects, *prior))
    if case != "normal":
        table["y"] = np.exp(table.y)
    model = _with_prior("log(y) ~ x" if case == "log(y)" else "y ~ x", *prior)
    options = {"chains": 2, "cores": 1, "progress": False} if method == "nuts" else {"draws": 4000}
    found = model.fit(table, method, seed=fit_rng, **options).contrast(*CHANGE)
    estimate, width = found.estimate.item(), (found.upper - found.lower).item() / _WIDTH
    # The same rule on the model's own draws leaves out how it differs from least squares.
    without = cq.Model(model.formula).fit(table, method, seed=fit_rng, **options)
    effects = without.quantile_draws({"x": [0, 1]}, 0.5).diff("row").to_numpy().ravel()
    own_mean, own_sd = _moments(effects, stats.norm.pdf(effects, *prior))
    return [
        {"beside": name, "deviations away": abs(estimate - m) / s, "width ratio": width / s}
        for name, m, s in (("normal theory", mean, sd), ("own draws", own_mean, own_sd))
    ]


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=100)
    parser.add_argument("part", choices=["census", "bites", "conjugate"])
    parser.add_argument("folder", type=Path, nargs="?", help="where the census's tables are")
    parser.add_argument("--methods", nargs="+", default=["eb", "nuts"])
    options = parser.parse_args()
    if options.part == "census":
        options.data_sets, names = 1, pd.read_csv(options.folder / "problems.csv").name
        cells = harness.cells(options, name=names)
        results = harness.run("priors_census", partial(census, options.folder), cells, options)
        print(results.drop(columns=["name", "verdict", "seed"]).astype(float).describe().round(2))
        return
    job, factors = {
        "bites": (bites, {"case": ["prior three errors away", *EDGES]}),
        "conjugate": (
            conjugate,
            {"case": ["normal", "stretched axis", "log(y)"], "method": options.methods},
        ),
    }[options.part]
    results = harness.run(f"priors_{options.part}", job, harness.cells(options, **factors), options)
    groups = results.drop(columns="seed").groupby([*factors, *({"beside"} & set(results))])
    print(groups.agg(["mean", "min", "max"]).astype(float).round(3).to_string())


if __name__ == "__main__":
    main()
