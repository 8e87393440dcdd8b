"""This checkout's speed beside a release's, in turns, so that a drift in the machine cancels.

git worktree add ../release 0ac7d65
python -m benchmarks.against_release ../release
"""

import argparse
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

# Each side runs this, and times one task for each line that it is sent.
_WORKER = """
import sys, timeit, warnings
import bayes_cq as cq
from benchmarks import speed
warnings.simplefilter("ignore")
data, new = speed.study(1000), speed.study(1000, seed=1)
tasks = {}
options = {"spread": "none", "shape": "fixed"} if sys.argv[1] == "True" else {}
for formula in sys.argv[2:]:
    model = cq.Model(formula, **options)
    fit = model.fit(data, seed=0)
    tasks[f"fit {formula}"] = lambda model=model: model.fit(data, seed=0)
    tasks[f"prediction {formula}"] = lambda fit=fit: fit.quantiles(new, speed.USUAL_LEVELS)
for line in sys.stdin:
    with speed.one_blas_thread():
        print(timeit.timeit(tasks[line.strip()], number=1), flush=True)
"""
FORMULAS = ["y ~ x + ff(w, k=(7, 5))", "y ~ x + ff(w)"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("--turns", type=int, default=41)
    parser.add_argument("--additive", action="store_true", help="with no spread and no shape")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        # Shared cores differ in speed from moment to moment, so both sides get the same one.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    start = partial(subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    command = [sys.executable, "-c", _WORKER, str(options.additive), *FORMULAS]
    with start(command, cwd=options.release) as old, start(command) as new:

        def seconds(worker: Any, task: str) -> float:
            print(task, file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        for formula in FORMULAS:
            for task in (f"{kind} {formula}" for kind in ("fit", "prediction")):
                turns = [[seconds(side, task) for side in (old, new)] for _ in range(options.turns)]
                before, after = np.median(turns, axis=0)
                print(f"{task:42}{1e3 * before:6.1f} ms, now {after / before:.2f} times that")


if __name__ == "__main__":
    main()
