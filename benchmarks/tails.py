"""Effects on one tail: the error and coverage of a contrast, beside linear quantile regression.

It uses the public interface alone, so it also runs in a checkout of a release.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import bayes_cq as cq
from bayes_cq.support.arrays import Array
from benchmarks import designs, harness

TAU = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9])
_VALUES = np.linspace(-12, 9, 4201)


def _some_fall_ill(tau: Array, dose: Array) -> Array:
    def at(level: float, own: float) -> float:
        ill = 0.02 + 0.13 * own
        return np.interp(level, (1 - ill) * ndtr(_VALUES) + ill * ndtr(_VALUES + 3), _VALUES)

    return np.vectorize(at)(tau, dose)


#: The errors' quantiles at a dose from 0 to 1. The last three were not used to choose defaults.
ERRORS: dict[str, Callable[[Array, Array], Array]] = {
    "shift": lambda tau, z: ndtri(tau) - 0.5 * z,
    "spread": lambda tau, z: ndtri(tau) * (1 + 0.5 * z),
    "lower half": lambda tau, z: ndtri(tau) + z * np.minimum(ndtri(tau), 0),
    "lowest fifth": lambda tau, z: ndtri(tau) + 1.5 * z * np.minimum(ndtri(tau) + 0.84, 0),
    "some fall ill": _some_fall_ill,
    "top third": lambda tau, z: ndtri(tau) + 1.2 * z * np.maximum(ndtri(tau) - 0.43, 0),
    "floor": lambda tau, z: ndtri(tau) - 0.6 * z * np.minimum(ndtri(tau) + 0.25, 0),
    "skewed, lower half": lambda tau, z: 2 * np.exp(ndtri(tau) / 2) + z * np.minimum(ndtri(tau), 0),
}
MODELS: dict[str, dict[str, Any]] = {
    "default": {},
    "exact": {"likelihood": "exact"},
    "no tails": {"tails": "none"},
}


def simulate(design: str, cause: str, n: int, rng: np.random.Generator) -> tuple[Any, ...]:
    """The table, our formula, the peer's columns, two scenarios, and their true contrast."""
    a, b = rng.standard_normal((2, n))
    if cause == "arm":
        dose = rng.integers(2, size=n)
        table, doses = pd.DataFrame({"z": dose, "a": a, "b": b}), [1.0, 0.0]
        formula, columns = "y ~ z + a + b", ["z", "a", "b"]
        pair = pd.DataFrame({"z": doses, "a": 0.0, "b": 0.0})
    else:
        # The dose is linear in the curve's level and first wave, so the peer's model is true.
        scores = rng.uniform(-1, 1, (n + 2, 5))
        scores[n:] = np.outer([0.6, -0.6], [1, 1, 0, 0, 0])
        dose, doses = np.split(0.5 + (scores[:, 0] + scores[:, 1]) / 2.4, [n])
        whole = designs.with_curve(3**0.5 * scores * designs.SCORE_DEVIATIONS)
        table, pair = whole[:n].assign(a=a, b=b), whole[n:].assign(a=0.0, b=0.0)
        formula, columns = "y ~ a + b + ff(w)", ["a", "b", *whole.filter(like="score")]
        if design == "some fall ill":
            dose = dose.clip(-0.15)
    errors = ERRORS[design]
    table["y"] = a + 0.5 * b + errors(rng.random(n), dose)
    return table, formula, columns, pair, errors(TAU, doses[0]) - errors(TAU, doses[1])


def ours(seed: int, design: str, cause: str, n: int, model: str) -> list[harness.Cell]:
    data_rng, _, fit_rng = harness.generators(seed, list(ERRORS).index(design), n)
    table, formula, _, pair, truth = simulate(design, cause, n, data_rng)
    start = time.process_time()
    fit = cq.Model(formula, **MODELS[model]).fit(table, seed=fit_rng)
    labels = {"seconds": time.process_time() - start, "converged": fit.converged}
    found = fit.contrast(pair[:1], pair[1:], TAU).isel(row=0)
    p_tails = fit.test_effects().get("p_tails", {}).get("z" if cause == "arm" else "ff(w)", np.nan)
    labels["p_tails"] = float(p_tails <= 0.05) if np.isfinite(p_tails) else np.nan
    if model == "no tails":
        labels["check"] = "tails=" in fit.check().verdict
    held = ((found.lower <= truth) & (truth <= found.upper)).to_numpy()
    parts = zip(TAU, found.estimate.to_numpy() - truth, held.tolist(), strict=True)
    return [{"tau": tau, "error": error, "held": own, **labels} for tau, error, own in parts]


def peer(seed: int, design: str, cause: str, n: int) -> list[harness.Cell]:
    from statsmodels.api import QuantReg, add_constant

    warnings.simplefilter("ignore")
    data_rng = harness.generators(seed, list(ERRORS).index(design), n)[0]
    table, _, columns, pair, truth = simulate(design, cause, n, data_rng)
    model = QuantReg(table.y.to_numpy(), add_constant(table[columns].to_numpy(float)))
    change = -np.diff(pair[columns].to_numpy(float), axis=0)[0]
    errors = [model.fit(tau).params[1:] @ change for tau in TAU] - truth
    return [{"tau": tau, "error": error} for tau, error in zip(TAU, errors, strict=True)]


def summary(results: pd.DataFrame, peers: pd.DataFrame) -> pd.DataFrame:
    cell = ["cause", "n", "design"]
    keys = [*cell, "model"]
    groups = results.assign(square=results.error**2).groupby(keys)
    table = groups.square.mean().pow(0.5).to_frame("error")
    of_peer = peers.assign(square=peers.error**2).groupby(cell).square.mean() ** 0.5
    table["over QuantReg"] = table.error / of_peer
    table["held"] = groups.held.mean()
    table["worst level"] = results.groupby([*keys, "tau"]).held.mean().groupby(keys).min()
    shares = [name for name in ("p_tails", "check", "converged", "seconds") if name in results]
    return table.join(groups[shares].mean()).assign(data_sets=groups.seed.nunique())


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=200)
    parser.add_argument("--designs", nargs="+", choices=ERRORS, default=list(ERRORS))
    parser.add_argument("--cause", choices=["arm", "curve"], default="arm")
    parser.add_argument("--n", nargs="+", type=int, default=[400, 2000])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=["default"])
    options = parser.parse_args()
    factors = {"design": options.designs, "cause": [options.cause], "n": options.n}
    found = harness.run(
        "tails", ours, harness.cells(options, **factors, model=options.models), options
    )
    # The peer's results do not go stale when our code changes.
    options.fresh = False
    peers = harness.run("tails_peer", peer, harness.cells(options, **factors), options)
    print(summary(found, peers).astype(float).round(3).to_string())


if __name__ == "__main__":
    main()
