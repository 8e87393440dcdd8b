"""Coverage, error, tests and checks where covariates change the spread, or errors are skewed."""

import subprocess
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayes_cq as cq
from bayes_cq.results.quantiles.distribution import USUAL_LEVELS
from benchmarks import designs, harness

ADDITIVE: dict[str, Any] = {"spread": "none", "shape": "fixed"}
NEW_ROWS = 60
# One short chain: its Monte Carlo error is small beside the bands' own, and costs a seventh.
SHORT_CHAIN = {"method": "nuts", "chains": 1, "tune": 200, "draws": 400, "progress": False}
MODELS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "default": ({}, {}),
    "additive": (ADDITIVE, {}),
    "exact": ({"likelihood": "exact"}, {}),
    "nuts": ({}, SHORT_CHAIN),
}


def studies(seed: int, design: str, n: int) -> tuple[cq.simulate.Study, cq.simulate.Study, Any]:
    train, new, fit = harness.generators(seed, list(designs.ALL).index(design), n)
    return designs.simulate(design, n, train), designs.simulate(design, NEW_ROWS, new), fit


def coverage(
    seed: int, design: str, n: int, model: str, levels: Sequence[float] = USUAL_LEVELS
) -> list[harness.Cell]:
    (train, new, rng), (settings, options) = studies(seed, design, n), MODELS[model]
    start = time.process_time()
    fit = cq.Model(train.formula, **settings).fit(train.data, seed=rng, **options)
    labels = {"seconds": time.process_time() - start, "converged": fit.converged}
    return harness.score(fit.quantiles(new.data, levels), new.true_quantiles(levels), **labels)


def shash(seed: int, n: int) -> list[harness.Cell]:
    """All designs in one call to R. It is handed the curve's five true scores."""
    rows, truths = [], {}
    with tempfile.TemporaryDirectory() as name:
        for design in designs.DESIGNS:
            train, new, _ = studies(seed, design, n)
            (folder := Path(name) / design).mkdir()
            scores = list(train.data.filter(like="score"))
            train.data[["y", "x", "z", *scores]].to_csv(folder / "train.csv")
            new.data[["x", "z", *scores]].to_csv(folder / "new.csv")
            (folder / "terms").write_text(
                train.formula[4:].replace("ff(w)", " + ".join(scores)) + "\n"
            )
            truths[folder] = new.true_quantiles(USUAL_LEVELS)
        script = Path(__file__).with_name("shash_fit.R")
        subprocess.run(["Rscript", script, *truths], capture_output=True, check=True)
        for folder, truth in truths.items():
            if (folder / "found.csv").exists():
                found = pd.read_csv(folder / "found.csv").to_numpy().reshape(-1, NEW_ROWS, 3).T
                parts = zip(("estimate", "lower", "upper"), found, strict=True)
                result = xr.Dataset({key: truth.copy(data=part) for key, part in parts})
                rows += harness.score(result, truth, design=folder.name, model="shash")
    return rows


def hetero(seed: int, spread: str) -> list[harness.Cell]:
    train_rng, new_rng, fit_rng = harness.generators(seed)
    simulate = partial(cq.simulate.paper, "hetero", snr=150, design="sparse")
    train, new = simulate(1000, seed=train_rng), simulate(100, seed=new_rng)
    fit = cq.Model(train.formula, spread=spread).fit(train.data, seed=fit_rng, draws=400)
    result = fit.quantiles(new.data, harness.LOW_LEVELS, target="latent")
    return harness.score(result, new.true_quantiles(harness.LOW_LEVELS), converged=fit.converged)


def tests(seed: int, design: str) -> list[harness.Cell]:
    """A null scalar and a null curve; or, for "power", a scalar that only changes the spread."""
    data_rng, other_rng, fit_rng = harness.generators(seed, len(design))
    study = designs.simulate("normal" if design == "power" else design, 400, data_rng)
    other = designs.simulate("normal", 400, other_rng).data
    data = study.data.join(other.filter(like="w_").rename(columns=lambda name: f"v{name[1:]}"))
    data["other"], formula = other.x, f"{study.formula} + other + ff(v)"
    if design == "power":
        median = study.true_quantiles(0.5)[:, 0].to_numpy()
        data["y"], formula = (
            median + (data.y - median) * np.exp(0.3 * data.other),
            f"{study.formula} + other",
        )
    found = cq.Model(formula).fit(data, seed=fit_rng, draws=400).test_effects()[4:]
    rejected = found[["p_null", "p_spread"]] <= 0.05
    return [{"term": term, **line} for term, line in rejected.to_dict("index").items()]


def checks(seed: int, design: str, model: str, n: int = 300) -> list[harness.Cell]:
    train, _, _ = studies(seed, design, n)
    settings = {"default": {}, "no spread": {"spread": "none"}, "additive": ADDITIVE}[model]
    return [
        {"flagged": not cq.Model(train.formula, **settings).fit(train.data, draws=20).check().ok}
    ]


def print_coverage(results: pd.DataFrame) -> None:
    keys = ["n", "design", "model"]
    by_level = results.groupby([*keys, "tau"], sort=False).coverage.mean().groupby(keys, sort=False)
    by_set = (
        results.groupby([*keys, "seed"], sort=False)
        .mean(numeric_only=True)
        .groupby(keys, sort=False)
    )
    table = (
        by_set.mean()
        .drop(columns=["tau", "width"])
        .assign(
            # A fit that diverges would hide all others in the mean.
            median_mae=by_set.mae.median(),
            lowest_level=by_level.min(),
            coverage_se=by_set.coverage.sem(),
            mae_se=by_set.mae.sem(),
            data_sets=by_set.size(),
        )
    )
    print(table.sort_index().to_string(float_format="{:.3g}".format))


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=100)
    parser.add_argument(
        "part", choices=["coverage", "extremes", "shash", "hetero", "tests", "checks", "misses"]
    )
    parser.add_argument("--models", nargs="+", choices=MODELS, default=["default", "additive"])
    parser.add_argument("--designs", nargs="+", choices=designs.ALL, default=list(designs.DESIGNS))
    parser.add_argument(
        "--further",
        dest="designs",
        action="store_const",
        const=list(designs.FURTHER),
        help="the further designs, in place of the first eight",
    )
    parser.add_argument("--n", nargs="+", type=int, default=[200, 2000])
    options = parser.parse_args()
    by_model = {"design": options.designs, "n": options.n, "model": options.models}
    job, factors = {
        "coverage": (coverage, by_model),
        "extremes": (partial(coverage, levels=[0.01, 0.99]), by_model),
        "shash": (shash, {"n": options.n}),
        "hetero": (hetero, {"spread": ["auto", "sff(w)"]}),
        "tests": (tests, {"design": ["skewed", "spread by x", "power"]}),
        "checks": (
            checks,
            {"design": options.designs, "model": ["default", "no spread", "additive"]},
        ),
        "misses": (partial(checks, model="default", n=2000), {"design": options.designs}),
    }[options.part]
    results = harness.run(f"spread_{options.part}", job, harness.cells(options, **factors), options)
    if options.part in ("coverage", "extremes", "shash"):
        print_coverage(results)
    elif options.part == "hetero":
        harness.report(results, ["spread"], ["mae", "coverage"])
    else:
        groups = results.drop(columns="seed").groupby([*factors, *({"term"} & set(results))])
        print(groups.mean().round(3).assign(data_sets=groups.size()).to_string())


if __name__ == "__main__":
    main()
