"""Chicago's daily deaths beside mgcv's distributed-lag fit: the effects, and the time. It needs R.

python -m benchmarks.chicago chicagoNMMAPS.rda
"""

import argparse
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import bayes_cq as cq
from bayes_cq.support.threads import one_core

COLD, HEAT, MILD = 0, 26, 21


def _fit(table: pd.DataFrame, k: int) -> tuple[cq.Fit, float]:
    model, start = (
        cq.Model(f"death ~ s(time, k={k}) + dow + sff(temp, lag=21)"),
        time.process_time(),
    )
    with one_core():
        return model.fit(table, time="time", seed=0), time.process_time() - start


def beside_mgcv(table: pd.DataFrame, k: int) -> None:
    _fit(table[:400], 10)
    fit, seconds = _fit(table, k)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        table.to_csv(file.name)
        script = Path(__file__).with_name("lagged_fit.R")
        command = ["Rscript", script, file.name, *map(str, (k, COLD, HEAT, MILD))]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    of_mean, *effects, of_indicators = map(float, output.split())
    for exposure, (effect, error) in zip((COLD, HEAT), np.reshape(effects, (2, 2)), strict=True):
        print(
            f"\n{exposure} against {MILD} degrees; mgcv: {effect:.1f} ± {ndtri(0.95) * error:.1f}"
        )
        found = fit.average_effect("temp", [0.5, 0.95], change=(MILD, exposure))
        print(found.to_dataframe()[["estimate", "lower", "upper"]].round(1))
    print(
        f"\n{seconds:.1f} s, converged {fit.converged}: {seconds / of_mean:.1f} times bam's fit of "
        f"the mean, and {seconds / of_indicators:.1f} times its fit of pure shifts to indicators."
    )


def growth(table: pd.DataFrame) -> None:
    """The weather is repeated ten times, and the deaths are drawn again around their own level."""
    costs = []
    for copies in (1, 10):
        long = pd.concat([table] * copies, ignore_index=True)
        deaths = np.random.default_rng(0).poisson(long.death.rolling(7, min_periods=1).mean())
        tracemalloc.start()
        seconds = _fit(long.assign(time=long.index, death=deaths), 10)[1]
        costs.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    seconds, memory = np.divide(*costs[::-1])
    print(
        f"Ten times the days take {seconds:.1f} times as long, and {memory:.1f} times the memory."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="chicagoNMMAPS.rda, from R's dlnm")
    parser.add_argument("--k", type=int, default=98, help="splines in time; seven a year is usual")
    options = parser.parse_args()
    warnings.simplefilter("ignore", cq.BayesCQWarning)
    table = cq.read_table(options.path)[["time", "death", "dow", "temp"]]
    beside_mgcv(table, options.k)
    growth(table)


if __name__ == "__main__":
    main()
