"""Shapes that real responses have, and that a smooth form finds hard: clusters, edges and limits.

It uses the public interface alone, so it also runs in a checkout of a release.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import bayes_cq as cq
from bayes_cq.support.arrays import Array
from benchmarks import harness

TAU = np.array([0.05, 0.1, 0.25, 0.5, 0.85, 0.9, 0.95])
_VALUES = np.linspace(-8, 48, 11_201)


class Design(NamedTuple):
    formula: str
    n: int
    #: The true quantile at level τ, for a and b between 0 and 1.
    quantile: Callable[[Array, Array, Array], Array]


def _two_clusters(tau: Array, share: float, gap: float) -> Array:
    return np.interp(tau, (1 - share) * ndtr(_VALUES) + share * ndtr(_VALUES - gap), _VALUES)


DESIGNS = {
    "two clusters": Design("y ~ a", 1000, lambda t, a, b: 3.5 * a + _two_clusters(t, 0.3, 40)),
    "two modes": Design("y ~ a + b", 2000, lambda t, a, b: 3 * a + b + _two_clusters(t, 0.4, 6)),
    "in proportion": Design(
        "y ~ a + b", 2000, lambda t, a, b: (0.02 + a + b) * np.exp(0.4 * ndtri(t))
    ),
    "in proportion, normal": Design(
        "y ~ a + b", 2000, lambda t, a, b: (0.1 + a + 2 * b) * (1 + 0.2 * ndtri(t))
    ),
    "sharp edge": Design("y ~ a + b", 2000, lambda t, a, b: 2 * a + b - np.log1p(-t)),
    "ceiling": Design(
        "y ~ a + b", 400, lambda t, a, b: np.minimum(np.round(38 + 14 * a + 11 * ndtri(t)), 60)
    ),
    "shift": Design("y ~ a + b", 400, lambda t, a, b: 2 * a + b + ndtri(t)),
}


def one_data_set(seed: int, design: str) -> list[harness.Cell]:
    rng, _, fit_rng = harness.generators(seed, *design.encode())
    formula, n, quantile = DESIGNS[design]
    level, a, b = rng.random((3, n))
    start = time.process_time()
    table = pd.DataFrame({"y": quantile(level, a, b), "a": a, "b": b})
    fit = cq.Model(formula).fit(table, seed=fit_rng)
    found = {"seconds": time.process_time() - start, "converged": fit.converged}
    new = pd.DataFrame({"a": [0.05, 0.25, 0.5, 0.75, 0.95], "b": [0.05, 0.75, 0.5, 0.25, 0.95]})
    truth = quantile(TAU, *new.to_numpy().T[..., None])
    effect = fit.contrast(new[3:4], new[3:4].assign(a=0.25), TAU)
    change = truth[3] - quantile(TAU, np.array(0.25), np.array(0.25))
    results = {"quantile": (fit.quantiles(new, TAU), truth), "effect": (effect, change)}
    for name, (result, true) in results.items():
        held = (result.lower <= true) & (true <= result.upper)
        found[f"{name} held"] = held.mean().item()
        found[f"{name} error"] = abs(result.estimate - true).mean().item()
        found[f"{name} width"] = (result.upper - result.lower).mean().item()
        if name == "quantile":
            found["corner held"] = held[0].mean().item()
    return [
        found
        | {
            "recalibrated": "recalibration" in getattr(fit, "steps", pd.Series()).index,
            "check passes": fit.check().ok,
        }
    ]


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=40)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    options = parser.parse_args()
    cells = harness.cells(options, design=options.designs)
    results = harness.run("shapes", one_data_set, cells, options).drop(columns="seed")
    print(results.groupby("design").mean().round(3).to_string())


if __name__ == "__main__":
    main()
