"""Mean absolute error on the paper's simulation, beside its printed tables and `Model.paper`."""

from functools import partial
from pathlib import Path

import pandas as pd

import bayes_cq as cq
from benchmarks import harness

CASES = ["normal", "hetero", "mixture"]
SNRS = [150, 10, 5, 2, 1]
MODELS = {
    "ours": cq.Model,
    "additive": partial(cq.Model, spread="none", shape="fixed"),
    "paper": cq.Model.paper,
}


def one_data_set(
    seed: int, design: str, case: str, n: int, snr: int, model: str
) -> list[harness.Cell]:
    key = seed, design == "dense", CASES.index(case), n, snr
    train_rng, new_rng, fit_rng = harness.generators(*key)
    train = cq.simulate.paper(case, n, snr=snr, design=design, seed=train_rng)
    new = cq.simulate.paper(case, 100, snr=snr, design=design, seed=new_rng)
    # Only estimates are scored, and those do not depend on the draws.
    fit = MODELS[model](train.formula).fit(train.data, seed=fit_rng, draws=20)
    target = "observed" if model == "paper" else "latent"
    result = fit.quantiles(new.data, harness.LOW_LEVELS, target=target)
    return harness.score(result, new.true_quantiles(harness.LOW_LEVELS), converged=fit.converged)


def against_printed(results: pd.DataFrame, path: Path) -> None:
    """Our MAE over the best printed one, and `Model.paper`'s over the printed Joint QR."""
    keys = ["case", "n", "snr"]
    printed = pd.read_csv(path).set_index([*keys, "method"])
    printed.columns = pd.Index(harness.LOW_LEVELS, name="tau")
    sparse = results[results.design == "sparse"]
    mae = sparse.pivot_table("mae", ["model", *keys], "tau")
    ratios = {
        "ours / best printed": mae.loc["ours"] / printed.groupby(keys).min(),
        "Model.paper / printed Joint QR": mae.loc["paper"] / printed.xs("Joint QR", level="method"),
    }
    print(f"\n{pd.concat(ratios, axis=1).dropna().round(3).to_string()}")


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=100)
    parser.add_argument("--designs", nargs="+", default=["sparse", "dense"])
    parser.add_argument("--cases", nargs="+", default=CASES)
    parser.add_argument("--n", nargs="+", type=int, default=[100, 1000])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--printed", type=Path, help="the paper's tables: case,n,snr,method,τ…")
    options = parser.parse_args()
    cells = harness.cells(
        options,
        design=options.designs,
        case=options.cases,
        n=options.n,
        snr=SNRS,
        model=options.models,
    )
    results = harness.run("paper_tables", one_data_set, cells, options)
    harness.report(results, ["design", "case", "n", "snr", "model"], ["mae"])
    mae = results.pivot_table("mae", ["model", "design", "case", "n", "snr"], "tau")
    if len(options.models) < len(MODELS):
        return
    print(f"\nours / additive\n{(mae.loc['ours'] / mae.loc['additive']).round(3).to_string()}")
    if options.printed and "sparse" in options.designs:
        against_printed(results, options.printed)


if __name__ == "__main__":
    main()
