"""Speed and memory, each as a ratio measured in one run. The part `mgcv` needs R with mgcv."""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_cq as cq
from bayes_cq.data.curves.recovery import learn_recovery
from bayes_cq.inference.objectives.choice import objective_of_fit
from bayes_cq.results.quantiles.distribution import USUAL_LEVELS
from bayes_cq.support.threads import one_blas_thread
from benchmarks import designs

FORMULA = "y ~ x + ff(w, k=(7, 5))"
#: The additive model, which mgcv can fit too, and the default one.
MODEL, DEFAULT = cq.Model(FORMULA, spread="none", shape="fixed"), cq.Model(FORMULA)
DATA_SETS = 5
ENGINES = ["gam", "bam", "discrete"]


def median_seconds(work: Callable[[], object], repeats: int = 9) -> float:
    work()
    return float(np.median(timeit.repeat(work, number=1, repeat=repeats)))


def in_turns(*works: Callable[[], object], turns: int = 15) -> np.ndarray:
    """Median seconds of each, run in turns so that a drift in the machine's speed cancels."""
    return np.median(
        [[timeit.timeit(work, number=1) for work in works] for _ in range(turns)], axis=0
    )


def study(n: int, design: str = "dense", seed: int = 0) -> pd.DataFrame:
    return cq.simulate.paper(
        "normal", n, snr=150 if design == "dense" else 10, design=design, seed=seed
    ).data


def show(rows: list[dict[str, object]] | pd.DataFrame) -> None:
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))


def mgcv_fit(fit: cq.Fit, engine: str) -> tuple[float, np.ndarray]:
    """mgcv's seconds and fitted CDFs, on the rows, bases, penalties and rate of ``fit``."""
    design, data = fit._state.design, fit._state.data
    sides = design.sides(design.recover(data.covariates))
    blocks = [np.kron(a, b) for a, b in zip(sides, design.array_model.bases, strict=True)]
    below = data.response[:, None] <= fit.grid
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.hstack(blocks).tofile(folder / "design")
        below.astype(float).tofile(folder / "indicators")
        fit._state.precision.penalties.tofile(folder / "penalties")
        script = Path(__file__).with_name("mgcv_fit.R")
        command = ["Rscript", str(script), name, engine, repr(fit.learning_rate)]
        seconds = float(subprocess.run(command, capture_output=True, check=True).stdout)
        return seconds, np.fromfile(folder / "fitted").reshape(below.shape)


def discrete_fit(fit: cq.Fit) -> tuple[float, np.ndarray]:
    """As `mgcv_fit`, by ``bam(discrete=TRUE)``."""
    design, data = fit._state.design, fit._state.data
    recovered, positions = design.recover(data.covariates), design.thresholds.positions
    intercept, x, curve = design.terms
    below = data.response[:, None] <= fit.grid
    tables = {
        "intercept": [intercept.y_basis.penalty, intercept.response_side(positions)],
        "along_y": [x.y_basis.penalty, x.response_side(positions)],
        "curve": [curve.covariate_penalties()["t"], curve.covariate_side(recovered)],
        "x": [x.covariate_side(recovered)],
        "indicators": [below],
    }
    with tempfile.TemporaryDirectory() as name:
        for label, parts in tables.items():
            np.savetxt(Path(name) / label, np.vstack(parts))
        script = Path(__file__).with_name("bam_discrete.R")
        command = ["Rscript", str(script), name, repr(fit.learning_rate)]
        seconds = float(subprocess.check_output(command))
        return seconds, np.fromfile(Path(name) / "fitted").reshape(below.shape)


def one_pass_seconds(fit: cq.Fit) -> float:
    """The log-likelihood and its gradient, once."""
    objective, theta = objective_of_fit(fit._state), fit._state.posterior.theta_estimate
    with one_blas_thread():
        return median_seconds(partial(objective.value_and_gradient, theta), 51)


def mgcv(engines: Sequence[str]) -> None:
    """Our whole fit, with curve recovery and draws, against the call to mgcv alone."""
    blas = ["Rscript", "-e", 'cat("R uses", extSoftVersion()["BLAS"])']
    print(subprocess.check_output(blas, text=True))
    rows = [beside_mgcv(n, seed, engines) for n in (100, 1000) for seed in range(DATA_SETS)]
    show(rows)
    print("medians")
    show(pd.DataFrame(rows).drop(columns="seed").groupby("n").median().reset_index())


def beside_mgcv(n: int, seed: int, engines: Sequence[str]) -> dict[str, object]:
    data = study(n, seed=seed)
    fit = MODEL.fit(data, seed=0)
    reml = replace(MODEL, learning_rate=fit.learning_rate, prior=cq.Prior.flat())
    our_cdf = reml.fit(data, draws=20).cdf(data, monotone=None).estimate.to_numpy()
    ours = partial(median_seconds, partial(MODEL.fit, data, seed=0), 31)
    times = [ours()]
    default = median_seconds(partial(DEFAULT.fit, data, seed=0))
    row = {
        "n": n,
        "seed": seed,
        "default (s)": default,
        "ours (s)": times[0],
        "passes": times[0] / one_pass_seconds(fit),
    }
    for engine in engines:
        seconds, cdf = discrete_fit(fit) if engine == "discrete" else mgcv_fit(fit, engine)
        # Ours is timed just before and just after, because the machine's speed drifts.
        times.append(ours())
        row |= {f"{engine} (s)": seconds, f"{engine} / ours": seconds / np.mean(times[-2:])}
        row[f"{engine} CDF gap"] = np.abs(cdf - our_cdf).max()
    return row


def seconds_and_megabytes(work: Callable[[], object]) -> tuple[float, float]:
    """The time, and the peak of what is allocated beyond that which existed before."""
    tracemalloc.start()
    start = time.perf_counter()
    work()
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def recover(data: pd.DataFrame) -> None:
    curves = cq.Curves(data.filter(like="w_"), np.linspace(0, 10, 30))
    with one_blas_thread():
        learn_recovery("w", curves, np.ones(len(data))).recover(curves)


def scale() -> None:
    DEFAULT.fit(study(100))
    rows = []
    for n in (10**4, 10**5, 10**6):
        seconds, memory = seconds_and_megabytes(partial(DEFAULT.fit, study(n), seed=0))
        rows.append(
            {"n": n, "fit (s)": seconds, "µs a subject": 1e6 * seconds / n, "fit (MB)": memory}
        )
        seconds, memory = seconds_and_megabytes(partial(MODEL.fit, study(n), seed=0))
        rows[-1] |= {"additive (s)": seconds, "additive (MB)": memory}
        seconds, memory = seconds_and_megabytes(partial(recover, study(n, "sparse")))
        rows[-1] |= {"sparse FPCA (s)": seconds, "sparse FPCA (MB)": memory}
    show(rows)


def flexibility() -> None:
    """The default fit beside the additive one: medians over data sets of each design."""
    rows = []
    for design in designs.DESIGNS:
        times = []
        for seed in range(DATA_SETS):
            made = designs.simulate(design, 2000, np.random.default_rng(seed))
            models = (replace(model, formula=made.formula) for model in (DEFAULT, MODEL))
            times.append(in_turns(*(partial(model.fit, made.data) for model in models), turns=1))
        default, additive = np.transpose(times)
        rows.append(
            {
                "design": design,
                "default (s)": np.median(default),
                "/ additive": np.median(default / additive),
            }
        )
    show(rows)
    for n in (1000, 2000):
        default, additive = np.transpose(
            [
                in_turns(*(partial(model.fit, data) for model in (DEFAULT, MODEL)), turns=9)
                for data in (study(n, seed=seed) for seed in range(DATA_SETS))
            ]
        )
        ratios = np.sort(default / additive).round(1)
        print(f"{FORMULA}, n = {n}: {np.median(default):.3f} s; over the additive: {ratios}")


def stages() -> None:
    """Prediction and sparse FPCA, each beside the fit at n = 1000."""
    data, sparse, new = study(1000), study(1000, "sparse"), study(1000, seed=1)
    fit = MODEL.fit(data, seed=0)
    fitting, predicting = in_turns(
        partial(MODEL.fit, data), partial(fit.quantiles, new, USUAL_LEVELS)
    )
    print(f"1,000 rows at 7 levels: {predicting:.3f} s, {predicting / fitting:.1f} times the fit")
    seconds, memory = seconds_and_megabytes(partial(fit.quantiles, study(10**5), USUAL_LEVELS))
    print(f"100,000 rows: {seconds:.0f} s, {memory:.0f} MB")
    for model in (cq.Model("y ~ x + ff(w)"), MODEL):
        fpca, whole = in_turns(partial(recover, sparse), partial(model.fit, sparse))
        ratio = fpca / (whole - fpca)
        print(f"sparse FPCA: {fpca:.3f} s, {ratio:.2f} times the rest of {model.formula}")


def imports() -> None:
    # An installed package has its bytecode, as pandas does; a checkout may not.
    compileall.compile_dir(Path(cq.__file__).parent, quiet=1)
    commands = [
        ("-c", "import pandas, scipy.linalg"),
        ("-c", "import bayes_cq"),
        ("-m", "bayes_cq", "--help"),
        ("-c", "from bayes_cq import Model"),
    ]
    runs = [partial(subprocess.check_output, [sys.executable, *words]) for words in commands]
    seconds = in_turns(*runs)
    for words, taken in zip(commands, seconds, strict=True):
        print(f"{' '.join(words)}: {taken:.2f} s, {taken / seconds[0]:.2f} times the first")


_FIRST_USE = """
import time, warnings, bayes_cq as cq
warnings.simplefilter("ignore")
data, model = cq.simulate.paper("normal", 1000, snr=150, seed=0).data, cq.Model({formula!r})
for _ in range(2):
    start = time.perf_counter()
    fit = model.fit(data)
    middle = time.perf_counter()
    fit.quantiles(data, {levels})
    print(middle - start, time.perf_counter() - middle)
"""


def startup() -> None:
    """What Numba's compiling and loading, and SciPy's late imports, add to the first calls."""
    command = [sys.executable, "-c", _FIRST_USE.format(formula=FORMULA, levels=USUAL_LEVELS)]
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for case in ("first ever", "first in a process"):
            printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            fitting, predicting, *later = map(float, printed.split())
            rows.append({"call": case, "fit (s)": fitting, "quantiles (s)": predicting})
    show([*rows, {"call": "second", "fit (s)": later[0], "quantiles (s)": later[1]}])


def _arithmetic(seed: int) -> None:
    """Work that shares nothing and uses no BLAS: what a second core gives on this machine."""
    values = np.random.default_rng(seed).random(10_000)
    for _ in range(2000):
        np.exp(values).sum()


def workers() -> None:
    simulate = partial(cq.simulate.paper, "normal", 1000, snr=150)
    fits = partial(cq.simulate.evaluate, MODEL, simulate, 20, progress=False)
    chains = partial(MODEL.fit, study(1000), "nuts", seed=0, draws=300, tune=300, progress=False)

    def loops(pool: ProcessPoolExecutor) -> None:
        list(pool.map(_arithmetic, range(40)))

    with ProcessPoolExecutor(1) as one, ProcessPoolExecutor(2) as two:
        pairs = {
            "workers": [partial(fits, executor=pool) for pool in (one, two)],
            "chains": [partial(chains, cores=cores) for cores in (1, 2)],
            "plain loops": [partial(loops, pool) for pool in (one, two)],
        }
        times = in_turns(*(work for pair in pairs.values() for work in pair), turns=7)
    for kind, (alone, together) in zip(pairs, times.reshape(-1, 2), strict=True):
        print(f"two {kind} at once: {alone / together:.2f} times the throughput of one")


def main() -> None:
    parts = {
        part.__name__: part
        for part in (mgcv, flexibility, scale, stages, imports, startup, workers)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--engines", nargs="+", choices=ENGINES, default=ENGINES, help="of mgcv")
    options = parser.parse_args()
    parts["mgcv"] = partial(mgcv, options.engines)
    warnings.simplefilter("ignore", cq.BayesCQWarning)
    for name in options.parts:
        print(f"\n{name}")
        parts[name]()


if __name__ == "__main__":
    main()
