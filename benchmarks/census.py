"""Count the faults of default fits on real tables that nobody chose, with the peers beside them.

python -m benchmarks.census draw FOLDER --count 300 --seed 1
python -m benchmarks.census faults FOLDER
python -m benchmarks.census truths FOLDER

It uses the public interface alone, so it also runs in a checkout of a release.
"""

import time
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_cq as cq
from benchmarks import census_problems, harness
from benchmarks.methods import peers

TAU = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
PEERS = {
    "no_covariate": lambda _, y, new, tau: np.tile(np.quantile(y, tau), (len(new), 1)),
    "quantreg": peers.linear,
    "forest": partial(peers.forest, trees=100),
    "lightgbm": partial(peers.boosting, trees=150),
}
FAULTS = ["error", "not converged", "wild estimate", "wild band", "worse than no covariate"]
# In ranges of the responses, beyond them.
_WILD = 3
_WORSE, _FAR_BEHIND, _FEW_ROWS, _KEPT_ROWS = 1.1, 1.25, 150, 20


@cache
def _warm_up() -> None:
    """Load the compiled code, so that no problem is charged for it."""
    sows = cq.simulate.sows(100, seed=0).data
    cq.Model("intake ~ s(humidity)").fit(sows, seed=0).quantiles(sows, TAU)


def ours(folder: Path, name: str) -> list[harness.Cell]:
    formula, train, new = census_problems.read(folder, name)
    _warm_up()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            start = time.process_time()
            fit = cq.Model(formula).fit(train, seed=0)
            seconds = time.process_time() - start
            bands = fit.quantiles(new, TAU)
            forecast = fit.forecast(new, TAU) if hasattr(fit, "forecast") else bands.estimate
    except Exception as error:
        return [{"error": True, "message": repr(error)[:200]}]
    y, forecast = new.y.to_numpy(), forecast.to_numpy()
    low, high = pd.concat([train.y, new.y]).agg(["min", "max"])
    parts = bands[["estimate", "lower", "upper"]].to_dataarray().to_numpy()
    wild = ~(abs(parts - (low + high) / 2) <= (_WILD + 0.5) * (high - low))
    found = {
        "error": False,
        "seconds": seconds,
        "not converged": not fit.converged,
        "wild estimate": bool(wild[0].any()),
        "wild band": bool(wild[1:, ~bands.outside_training.to_numpy()].any()),
        "negative": bool(low >= 0 > parts[0].min()),
        "loss": peers.pinball(y, forecast, TAU).mean(),
        "loss of estimates": peers.pinball(y, parts[0], TAU).mean(),
        "held": np.mean((forecast[:, 0] <= y) & (y <= forecast[:, -1])),
        "warnings": sorted({warning.category.__name__ for warning in caught}),
        "bands": parts[:, :_KEPT_ROWS].tolist(),
    }
    return [found]


def of_peers(folder: Path, name: str) -> list[harness.Cell]:
    _, train, new = census_problems.read(folder, name)
    known, wanted = census_problems.as_numbers(train, new)
    warnings.simplefilter("ignore")
    found = {key: peer(known, train.y.to_numpy(float), wanted, TAU) for key, peer in PEERS.items()}
    return [{key: peers.pinball(new.y.to_numpy(), q, TAU).mean() for key, q in found.items()}]


def truths(folder: Path, name: str) -> list[harness.Cell]:
    """A shuffled covariate has no effect, and fits to two halves estimate the same quantiles."""
    formula, train, new = census_problems.read(folder, name)
    noise = np.random.default_rng(0).permutation(train.x0.to_numpy())
    term = "s(noise)" if "s(x0)" in formula else "noise"
    tests = cq.Model(f"{formula} + {term}").fit(train.assign(noise=noise), seed=0).test_effects()
    found = {"shuffled is flagged": float(tests.p_null[term] <= 0.05)}
    halves = train[::2], train[1::2]
    for column in train.select_dtypes(exclude="number"):
        new = new[new[column].isin(halves[0][column]) & new[column].isin(halves[1][column])]
    try:
        fits = [cq.Model(formula).fit(half, seed=0) for half in halves]
    except cq.DataError:
        # A half can lack what the whole has, such as a column's second value.
        return [found]
    first, second = (fit.quantiles(new[:50], TAU) for fit in fits)
    room = np.hypot(first.upper - first.lower, second.upper - second.lower) / 2
    return [found | {"halves agree": (abs(first.estimate - second.estimate) <= room).mean().item()}]


def print_faults(results: pd.DataFrame) -> None:
    results["worse than no covariate"] = results.loss > _WORSE * results.no_covariate
    for fault in FAULTS:
        names = results.index[results[fault].eq(True)]
        print(f"{fault}: {len(names)}  {' '.join(names)}")
    print(f"any fault: {results[FAULTS].eq(True).any(axis=1).sum()} of {len(results)}")
    fitted = results[~results.error]
    for loss in ("loss", "loss of estimates"):
        ratio = fitted[loss] / fitted[list(PEERS)].min(axis=1)
        print(
            f"{loss} over the best peer's: median {ratio.median():.4f}, geometric mean "
            f"{np.exp(np.log(ratio).mean()):.4f}; {(ratio > _FAR_BEHIND).sum()} over {_FAR_BEHIND}"
        )
    small, seconds = fitted.held[fitted.train < _FEW_ROWS], fitted.seconds
    print(
        f"5% to 95% holds {fitted.held.mean():.1%}; {small.mean():.1%} in {len(small)} small ones"
    )
    print(f"a negative quantile of a response that never is: {fitted.negative.sum()}")
    print(f"warnings: {fitted.warnings.explode().value_counts().to_dict()}")
    print(
        f"seconds: median {seconds.median():.2f}, all {seconds.sum():.0f}; the slowest, "
        f"{seconds.idxmax()}, takes {seconds.max() / seconds.median():.1f} times the median"
    )


def print_agreement(results: pd.DataFrame, other: pd.DataFrame) -> None:
    """How far estimates and band limits lie from another run's, in that run's band widths."""
    both, lines = results.dropna(subset="bands").index.intersection(other.bands.dropna().index), {}
    for name in both:
        now, before = np.array(results.bands[name]), np.array(other.bands[name])
        moves = abs(now - before).mean(axis=(1, 2)) / (np.mean(before[2] - before[1]) + 1e-300)
        lines[name] = {"estimates": moves[0], "limits": moves[1:].mean()}
    print(pd.DataFrame(lines).T.quantile([0.5, 0.9, 0.99, 1]).round(4))
    print(f"time over that run's: {results.seconds[both].sum() / other.seconds[both].sum():.2f}")


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=1)
    parser.add_argument("part", choices=["draw", "faults", "truths"])
    parser.add_argument("folder", type=Path, help="where problems.csv and the tables are")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--against", type=Path, help="the results of faults in another checkout")
    options = parser.parse_args()
    folder = options.folder
    if options.part == "draw":
        census_problems.draw(folder, options.count, options.seed)
        return
    problems = pd.read_csv(folder / "problems.csv", index_col="name")

    def run(job: partial[list[harness.Cell]]) -> pd.DataFrame:
        cells = [{"name": name} for name in problems.index]
        title = f"census_{job.func.__name__}_{folder.name}"
        return harness.run(title, job, cells, options).set_index("name")

    if options.part == "truths":
        print(run(partial(truths, folder)).agg(["mean", "sem", "count"]).round(3))
        return
    if "forest" not in problems:
        problems = problems.join(run(partial(of_peers, folder)))
        problems.to_csv(folder / "problems.csv")
    results = run(partial(ours, folder)).join(problems[["train", *PEERS]])
    print_faults(results)
    if options.against:
        print_agreement(results, harness.read(options.against).set_index("name"))


if __name__ == "__main__":
    main()
