"""How time and memory grow with the rows, for survival fits and tests of correlated groups."""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import bayes_cq as cq
from bayes_cq.support.threads import one_core


def survival(n: int, rng: np.random.Generator) -> Callable[[], object]:
    x, end = rng.standard_normal(n), rng.uniform(0.5, 3, n)
    fails = np.exp(x / 2) * rng.weibull(1.5, n)
    table = pd.DataFrame({"t": np.minimum(fails, end), "event": fails <= end, "x": x})
    return partial(cq.Model("Surv(t, event) ~ x").fit, table, seed=0)


def tests_of_groups(n: int, rng: np.random.Generator) -> Callable[[], object]:
    g, (x, errors) = np.arange(n) // 10, rng.standard_normal((2, n))
    shift, slope = rng.multivariate_normal([0, 0.5], [[1, 0.3], [0.3, 0.5]], n // 10)[g].T
    table = pd.DataFrame({"y": shift + slope * x + errors, "x": x, "g": g})
    return cq.Model("y ~ x + (1 + x | g)").fit(table, seed=0).test_effects


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", nargs="+", type=int, default=[2000, 20_000, 200_000])
    sizes = parser.parse_args().n
    warnings.simplefilter("ignore", cq.BayesCQWarning)
    for work in (survival, tests_of_groups):
        work(200, np.random.default_rng(0))()
        for n in sizes:
            with one_core():
                task = work(n, np.random.default_rng(0))
                tracemalloc.start()
                start = time.process_time()
                task()
                seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
            print(f"{work.__name__}, {n} rows: {seconds:.2f} s, {peak / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
