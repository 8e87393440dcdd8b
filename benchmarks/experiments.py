"""Size and power of `test_effects` in classical experiments, beside the t or F test.

Each effect is set so that the classical test has a power near 75% under normal errors.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

import bayes_cq as cq
from bayes_cq.support.arrays import Array
from benchmarks import designs, harness

_POWER, _LEVEL, _BLOCK_DEVIATION = 0.75, 0.05, 1.5
#: Each has unit variance.
ERRORS: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t3": lambda rng, n: rng.standard_t(3, n) / 3**0.5,
    "log-normal": lambda rng, n: rng.lognormal(0, 0.8, n) / 1.304,
}


class Experiment(NamedTuple):
    table: pd.DataFrame
    #: The right side, and the label of the term that is tested.
    terms: str
    label: str
    #: What the effect is proportional to, and the classical test's columns and its others.
    pattern: Array
    tested: Array
    others: Array


def _dummies(labels: pd.Series) -> Array:
    return pd.get_dummies(labels, drop_first=True).to_numpy(float)


def _one_way(levels: int, rows: int, odd: int | None) -> Experiment:
    level = np.repeat(np.arange(levels), rows)
    table = pd.DataFrame({"g": [f"L{k}" for k in level]})
    pattern = 1.0 * (level if odd is None else level == odd % levels)
    return Experiment(table, "g", "g", pattern, _dummies(table.g), np.ones((len(level), 1)))


def _blocked(blocks: int, levels: int, written: str) -> Experiment:
    block, level = np.divmod(np.arange(blocks * levels), levels)
    table = pd.DataFrame({"g": [f"L{k}" for k in level], "block": [f"B{k}" for k in block]})
    others = pd.get_dummies(table.block).to_numpy(float)
    return Experiment(table, f"g + {written}", "g", 1.0 * level, _dummies(table.g), others)


def _factorial(written: str) -> Experiment:
    cells = [(*cell, f"B{k}") for k in range(4) for cell in product((0, 1), repeat=3)]
    table = pd.DataFrame(cells, columns=["n", "p", "k", "block"])
    others = np.hstack([pd.get_dummies(table.block), table[["p", "k"]]]).astype(float)
    tested = table[["n"]].to_numpy(float)
    return Experiment(table, f"n + p + k + {written}", "n", tested[:, 0], tested, others)


def _curve(weights: list[float], rng: np.random.Generator) -> Experiment:
    scores = rng.standard_normal((150, 5)) * designs.SCORE_DEVIATIONS
    table, ones = designs.with_curve(scores), np.ones((len(scores), 1))
    return Experiment(table, "ff(w)", "ff(w)", scores @ weights, scores, ones)


DESIGNS: dict[str, Callable[[np.random.Generator], Experiment]] = {
    "two arms of 15": lambda _: _one_way(2, 15, -1),
    "3 levels, first odd": lambda _: _one_way(3, 10, 0),
    "3 levels, last odd": lambda _: _one_way(3, 10, -1),
    "5 levels, first odd": lambda _: _one_way(5, 14, 0),
    "5 levels, last odd": lambda _: _one_way(5, 14, -1),
    "8 levels, first odd": lambda _: _one_way(8, 8, 0),
    "8 levels, last odd": lambda _: _one_way(8, 8, -1),
    "12 pairs": lambda _: _blocked(12, 2, "block"),
    "12 pairs, random": lambda _: _blocked(12, 2, "(1 | block)"),
    "10 blocks of 3": lambda _: _blocked(10, 3, "block"),
    "10 blocks of 3, random": lambda _: _blocked(10, 3, "(1 | block)"),
    "factorial": lambda _: _factorial("block"),
    "factorial, random": lambda _: _factorial("(1 | block)"),
    "curve, broad": lambda rng: _curve([0.6, 0.8, -0.5, 0.3, 0], rng),
    "curve, fourth score": lambda rng: _curve([0, 0, 0, 1, 0], rng),
}


@cache
def _noncentrality(count: int, freedom: int) -> float:
    limit = stats.f.isf(_LEVEL, count, freedom)
    return optimize.brentq(lambda size: stats.ncf.sf(limit, count, freedom, size) - _POWER, 1, 99)


def _left_over(columns: Array, values: Array) -> float:
    return float(np.sum((values - columns @ np.linalg.lstsq(columns, values)[0]) ** 2))


def one_data_set(seed: int, design: str, errors: str, effect: bool) -> list[harness.Cell]:
    rng, _, fit_rng = harness.generators(seed, list(DESIGNS).index(design), len(errors), effect)
    table, terms, label, pattern, tested, others = DESIGNS[design](rng)
    count, freedom = tested.shape[1], len(table) - tested.shape[1] - others.shape[1]
    size = effect * np.sqrt(_noncentrality(count, freedom) / _left_over(others, pattern))
    y = size * pattern + ERRORS[errors](rng, len(table))
    if "block" in table:
        block, names = pd.factorize(table.block)
        y += _BLOCK_DEVIATION * rng.standard_normal(len(names))[block]
    fit = cq.Model(f"y ~ {terms}").fit(table.assign(y=y), seed=fit_rng, draws=20)
    full = _left_over(np.hstack([others, tested]), y)
    classical = stats.f.sf((_left_over(others, y) / full - 1) * freedom / count, count, freedom)
    return [
        {"p": fit.test_effects().p_null[label], "classical": classical, "converged": fit.converged}
    ]


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=400)
    parser.add_argument("part", choices=["size", "power"])
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--errors", nargs="+", choices=ERRORS, default=list(ERRORS))
    parser.add_argument("--level", type=float, default=_LEVEL)
    options = parser.parse_args()
    factors = {"design": options.designs, "errors": options.errors}
    cells = harness.cells(options, **factors, effect=[options.part == "power"])
    results = harness.run(f"experiments_{options.part}", one_data_set, cells, options)
    results[["ours", "classical"]] = results[["p", "classical"]] <= options.level
    groups = results.groupby(["errors", "design"])
    table = groups[["ours", "classical", "converged"]].mean().assign(data_sets=groups.size())
    print(table.assign(ratio=table.ours / table.classical).round(3).to_string())


if __name__ == "__main__":
    main()
