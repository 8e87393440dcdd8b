"""NUTS: diagnostics with the defaults, efficiency beside a textbook model, and compile time."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_cq as cq
from bayes_cq.data.row_options import RowOptions
from bayes_cq.data.training import read_training
from bayes_cq.inference.pipeline import solve
from bayes_cq.inference.search.mode import Mode
from bayes_cq.support.threads import one_blas_thread
from benchmarks import datasets, real_data, speed
from benchmarks.spread_shape import ADDITIVE

RUN = {"draws": 500, "tune": 300, "chains": 2, "target_accept": 0.9}
TIME_COMPILE = """
import time, warnings, bayes_cq as cq
from bayes_cq.inference.nuts.density import Density
from benchmarks.nuts import solved
import numpy as np
warnings.simplefilter("ignore")
for study in cq.simulate.paper(snr=150, seed=0), cq.simulate.sows(seed=0):
    mode = solved(cq.Model(study.formula), study.data)
    start = time.perf_counter()
    Density(mode)(np.append(mode.point.log_lam, mode.point.mean))
    print(f"{time.perf_counter() - start:.3f}")
"""


def solved(model: cq.Model, data: pd.DataFrame) -> Mode:
    rows = read_training(model._parsed, data, RowOptions())
    return solve(model._specification, rows)


def diagnostics(bike: Path | None) -> None:
    studies = {
        f"normal, n = {n}": cq.simulate.paper("normal", n, snr=150, design="sparse", seed=0)
        for n in (100, 1000)
    }
    studies["sows"] = cq.simulate.sows(seed=0)
    cases = {name: (study.formula, study.data) for name, study in studies.items()}
    if bike:
        cases["bike"] = real_data.BIKE_LINEAR, datasets.bike(bike)
    rows = {}
    warnings.simplefilter("ignore", cq.ConvergenceWarning)
    # Compile before anything is timed.
    for settings in ({}, ADDITIVE):
        cq.Model("y ~ x", **settings).fit(speed.study(100), "nuts", draws=20, tune=20)
    for name, (formula, data) in cases.items():
        for kind, settings in {"default": {}, "additive": ADDITIVE}.items():
            start = time.perf_counter()
            summary = cq.Model(formula, **settings).fit(data, "nuts", seed=0).summary()
            worst = summary.agg({"divergences": "max", "r_hat": "max", "ess_bulk": "min"})
            rows[name, kind] = {"seconds": time.perf_counter() - start, **worst}
    print(pd.DataFrame(rows).T.round(3).to_string())


def least_ess(theta: np.ndarray, lam: np.ndarray) -> float:
    from arviz_stats.base import array_stats

    draws = np.concatenate([theta, lam], axis=-1)
    return float(array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk").min())


def textbook(model: cq.Model, data: pd.DataFrame, seed: int) -> dict[str, float]:
    """The same posterior, non-centred, with the same sampler and settings, started at the mode."""
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    mode = solved(model, data)
    arrays, precision = mode.objective.predictor.products, mode.marginal.precision
    with pm.Model() as graph:
        sigma = pm.HalfCauchy("sigma", 0.5, shape=len(precision.names))
        lam = pm.Deterministic("lam", sigma**-2)
        z = pm.Normal("z", shape=arrays.size)
        theta = pm.Deterministic("theta", z / pt.sqrt(precision.fixed + lam @ precision.penalties))
        blocks = zip(mode.objective.sides, arrays.slices, arrays.shapes, strict=True)
        along_y = [pt.dot(side, theta[place].reshape(shape)) for side, place, shape in blocks]
        eta = pt.concatenate(along_y, axis=1) @ arrays.all_bases.T
        signs = 2 * mode.objective.likelihood.below - 1
        pm.Potential("indicators", -mode.rate * pt.softplus(-signs * eta).sum())
    log_lam = mode.point.log_lam
    initial = {
        "sigma": np.exp(-log_lam / 2),
        "z": mode.point.mean * precision.diagonal(log_lam) ** 0.5,
    }
    start = time.perf_counter()
    compiled = nutpie.compile_pymc_model(graph, initial_points=initial, jitter_rvs=set())
    ready = time.perf_counter()
    with one_blas_thread():
        trace = nutpie.sample(compiled, seed=seed, progress_bar=False, **RUN)
    return {
        "compile (s)": ready - start,
        "seconds": time.perf_counter() - ready,
        "least ESS": least_ess(
            trace.posterior["theta"].to_numpy(), trace.posterior["lam"].to_numpy()
        ),
        "steps": trace.sample_stats["n_steps"].mean().item(),
        "divergences": trace.sample_stats["diverging"].sum().item(),
    }


def beside_textbook(n: int, seed: int) -> dict[str, object]:
    model, data = speed.MODEL, speed.study(n, seed=seed)
    start = time.perf_counter()
    posterior = model.fit(data, "nuts", seed=seed, progress=False, **RUN)._state.posterior
    ours = {
        "seconds": time.perf_counter() - start,
        "least ESS": least_ess(posterior.theta, posterior.lam),
        "steps": posterior.sample_stats["n_steps"].mean(),
        "divergences": posterior.sample_stats["diverging"].sum(),
    }
    table = pd.DataFrame({"ours": ours, "textbook": textbook(model, data, seed)}).T
    table["ESS / s"] = rate = table["least ESS"] / table["seconds"]
    print(f"n = {n}, seed {seed}\n{table.round(2).to_string()}\n")
    return {"seed": seed, **rate, "ratio": rate["ours"] / rate["textbook"]}


def efficiency(n: int) -> None:
    warnings.simplefilter("ignore", cq.ConvergenceWarning)
    speed.MODEL.fit(speed.study(n), "nuts", draws=20, tune=20, progress=False)
    table = pd.DataFrame([beside_textbook(n, seed) for seed in range(speed.DATA_SETS)])
    print("least ESS a second")
    speed.show(table)
    print(f"medians\n{table.drop(columns='seed').median().round(2).to_string()}")


def gradient_cost(n: int) -> None:
    """One gradient, beside the bare arithmetic: an exp and the two products for every cell."""
    from bayes_cq.inference.nuts.density import Density

    mode = solved(speed.MODEL, speed.study(n))
    density, point = (
        Density(mode),
        np.append(mode.point.log_lam, 0 * mode.point.mean),
    )
    model, sides = mode.objective.predictor.products, mode.objective.sides

    def bare() -> None:
        model.transposed(sides, np.exp(model.predictor(sides, mode.point.mean)))

    with one_blas_thread():
        ours, floor = speed.in_turns(lambda: density(point), bare, turns=101)
    print(f"one gradient: {1e3 * ours:.2f} ms, {ours / floor:.2f} times NumPy's X θ, exp and Xᵀ r")


def compile_time() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for state in ("cold", "warm"):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            command = [sys.executable, "-c", TIME_COMPILE]
            first, second = subprocess.check_output(command, env=environment, text=True).split()
            print(f"{state} cache: {first} s for the first model, {second} s for another shape")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["diagnostics", "efficiency", "compile"])
    parser.add_argument("--bike", type=Path, help="UCI's hourly Capital Bikeshare table")
    parser.add_argument("--n", type=int, default=100)
    options = parser.parse_args()
    if options.part == "diagnostics":
        diagnostics(options.bike)
    elif options.part == "efficiency":
        efficiency(options.n)
        gradient_cost(options.n)
    else:
        compile_time()


if __name__ == "__main__":
    main()
