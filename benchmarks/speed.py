"""Time an empirical-Bayes fit beside mgcv's REML on the same design. Needs R with mgcv."""

import argparse
import subprocess
import tempfile
import timeit
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_cq as cq

FORMULA = "y ~ x + ff(w, k=(7, 5))"


def median_seconds(work: Callable[[], object], repeats: int = 9) -> float:
    work()
    return float(np.median(timeit.repeat(work, number=1, repeat=repeats)))


def mgcv_fit(fit: cq.Fit, engine: str) -> tuple[float, np.ndarray]:
    """mgcv's seconds and fitted CDFs, on the rows, bases, penalties and rate of ``fit``."""
    design, data = fit._fitted.design, fit._fitted.data
    sides = design.sides(design.recover(data.covariates))
    blocks = [np.kron(a, b) for a, b in zip(sides, design.array_model.bases, strict=True)]
    below = data.response[:, None] <= fit.grid
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.hstack(blocks).tofile(folder / "design")
        below.astype(float).tofile(folder / "indicators")
        fit._fitted.precision.penalties.tofile(folder / "penalties")
        script = Path(__file__).with_name("mgcv_fit.R")
        command = ["Rscript", str(script), name, engine, repr(fit.learning_rate)]
        seconds = float(subprocess.run(command, capture_output=True, check=True).stdout)
        return seconds, np.fromfile(folder / "fitted").reshape(below.shape)


def against_mgcv(n: int, seed: int) -> dict[str, float]:
    data = cq.simulate.paper("normal", n, snr=150, seed=seed).data
    model = cq.Model(FORMULA)
    fit = model.fit(data, seed=0)
    reml = replace(model, learning_rate=fit.learning_rate, prior=cq.Prior.flat())
    our_cdf = reml.fit(data, draws=20).cdf(data, monotone=None).estimate.to_numpy()
    row = {"n": n, "seed": seed, "ours (s)": median_seconds(lambda: model.fit(data, seed=0))}
    for engine in ("gam", "bam"):
        seconds, cdf = mgcv_fit(fit, engine)
        row[f"{engine} (s)"], row[f"{engine} / ours"] = seconds, seconds / row["ours (s)"]
        row[f"{engine} CDF gap"] = np.abs(cdf - our_cdf).max()
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", cq.BayesCQWarning)
    rows = [against_mgcv(n, seed) for n in (100, 1000) for seed in range(options.data_sets)]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
