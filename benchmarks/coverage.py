"""How often 90% bands hold the true quantile, with exact curves and logistic errors."""

import bayes_cq as cq
from benchmarks import harness


def one_data_set(seed: int, n: int) -> list[harness.Cell]:
    train_rng, new_rng, fit_rng = harness.generators(seed, n)
    train = cq.simulate.paper("logistic", n, seed=train_rng)
    new = cq.simulate.paper("logistic", 100, seed=new_rng)
    truth = new.true_quantiles(harness.LOW_LEVELS)
    rows = []
    for name, make in {"default": cq.Model, "paper": cq.Model.paper}.items():
        fit = make(train.formula).fit(train.data, seed=fit_rng)
        result = fit.quantiles(new.data, harness.LOW_LEVELS)
        joint = fit.quantiles(new.data, harness.LOW_LEVELS, band="simultaneous")
        held = ((joint.lower <= truth) & (truth <= joint.upper)).all("tau").mean().item()
        rows += harness.score(result, truth, model=name, converged=fit.converged, simultaneous=held)
    return rows


def main() -> None:
    options = harness.arguments(__doc__, data_sets=300).parse_args()
    results = harness.run("coverage", one_data_set, harness.cells(options, n=[100, 1000]), options)
    harness.report(results, ["model", "n"], ["coverage", "mae", "width"])
    joint = results.groupby(["model", "n"]).simultaneous.mean()
    print(f"\nsimultaneous bands, all four levels at once\n{joint.round(3).to_string()}")


if __name__ == "__main__":
    main()
