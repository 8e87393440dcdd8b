"""Trials in which many patients never fail: convergence, and survival at mid follow-up."""

import time

import numpy as np
import pandas as pd

import bayes_cq as cq
from benchmarks import harness

_SHAPE, _FOLLOW_UP, _MIDDLE, _FIRST_INSTANT = 1.5, (3, 15), 5.0, 1e-6


def trial(n: int, cured: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    arm, follow_up = np.arange(n) % 2, rng.uniform(*_FOLLOW_UP, n)
    fails = np.where(rng.random(n) < cured[arm], np.inf, rng.weibull(_SHAPE, n))
    return pd.DataFrame(
        {"t": np.minimum(fails, follow_up), "event": fails <= follow_up, "arm": arm}
    )


def one_data_set(seed: int, n: int) -> list[harness.Cell]:
    rng, _, fit_rng = harness.generators(seed, n)
    cured, start = rng.uniform(0.3, 0.95, 2), time.process_time()
    fit = cq.Model("Surv(t, event) ~ arm").fit(trial(n, cured, rng), seed=fit_rng, draws=400)
    seconds, cdf = time.process_time() - start, fit.cdf({"arm": [0, 1]}, [_FIRST_INSTANT, _MIDDLE])
    first, middle, truth = cdf.isel(y=0), cdf.isel(y=1), (1 - cured) * -np.expm1(-(_MIDDLE**_SHAPE))
    found = {
        "held": ((middle.lower <= truth) & (truth <= middle.upper)).mean().item(),
        "error": abs(middle.estimate - truth).max().item(),
        "first instant": first.estimate.max().item(),
    }
    return [found | {"converged": fit.converged, "seconds": seconds}]


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=100)
    parser.add_argument("--n", nargs="+", type=int, default=[200, 2000])
    options = parser.parse_args()
    results = harness.run("cures", one_data_set, harness.cells(options, n=options.n), options)
    print(results.drop(columns="seed").astype(float).groupby("n").agg(["mean", "max"]).round(3).T)


if __name__ == "__main__":
    main()
