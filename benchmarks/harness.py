"""Run the cells of a Monte Carlo study on several processes, and resume after a stop."""

import argparse
import itertools
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import bayes_cq as cq
from bayes_cq.simulate.evaluation import score_against_truth
from bayes_cq.support.threads import one_core

RESULTS = Path(__file__).parent / "results"
LOW_LEVELS = [0.05, 0.1, 0.25, 0.5]

Cell = dict[str, Any]


def arguments(description: str | None, data_sets: int) -> argparse.ArgumentParser:
    """The options that every study takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data-sets", type=int, default=data_sets)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--fresh", action="store_true", help="discard results kept from before")
    return parser


def cells(options: argparse.Namespace, **factors: Iterable[Any]) -> list[Cell]:
    """Every combination of ``factors`` with every seed. A partial run covers all combinations."""
    seeds = range(options.first_seed, options.first_seed + options.data_sets)
    names = ["seed", *factors]
    return [dict(zip(names, c, strict=True)) for c in itertools.product(seeds, *factors.values())]


def run(
    name: str, job: Callable[..., list[Cell]], wanted: list[Cell], options: argparse.Namespace
) -> pd.DataFrame:
    """The rows that ``job(**cell)`` returns for each cell, computed or read from an earlier run."""
    RESULTS.mkdir(exist_ok=True)
    path = RESULTS / f"{name}.jsonl"
    done = {}
    if path.exists() and not options.fresh:
        # A line that a kill cut short has no newline, and is computed again.
        for line in path.read_text().split("\n")[:-1]:
            done[_key(json.loads(line)["cell"])] = line
    path.write_text("".join(f"{line}\n" for line in done.values()))
    left = [cell for cell in wanted if _key(cell) not in done]
    with ProcessPoolExecutor(options.workers, initializer=_quiet) as pool, path.open("a") as file:
        futures = {pool.submit(_on_one_core, job, cell): cell for cell in left}
        for count, future in enumerate(as_completed(futures), 1):
            cell = futures[future]
            if error := future.exception():
                print(f"FAILED {cell}: {error!r}")
                continue
            done[_key(cell)] = json.dumps({"cell": cell, "rows": future.result()})
            print(done[_key(cell)], file=file, flush=True)
            if sys.stderr.isatty():
                print(f"\r{count} of {len(left)}", end="", file=sys.stderr)
    return _as_table(done[_key(cell)] for cell in wanted if _key(cell) in done)


def read(path: Path) -> pd.DataFrame:
    """All that an earlier `run` wrote."""
    return _as_table(path.read_text().split("\n")[:-1])


def _as_table(lines: Iterable[str]) -> pd.DataFrame:
    entries = map(json.loads, lines)
    return pd.DataFrame([entry["cell"] | row for entry in entries for row in entry["rows"]])


def _on_one_core(job: Callable[..., list[Cell]], cell: Cell) -> list[Cell]:
    with one_core():
        return job(**cell)


def _key(cell: Cell) -> str:
    return json.dumps(cell, sort_keys=True)


def _quiet() -> None:
    threadpool_limits(1)
    # Each study records convergence itself.
    warnings.simplefilter("ignore", cq.BayesCQWarning)


def generators(*key: int) -> list[np.random.Generator]:
    """Independent streams for a cell's training data, its new subjects and its fit."""
    return np.random.default_rng(key).spawn(3)


def score(result: xr.Dataset, truth: xr.DataArray, **labels: Any) -> list[Cell]:
    """For each τ, the share of new subjects whose band holds the truth, the MAE and the width."""
    table = score_against_truth(result, truth).reset_index()
    return [row | labels for row in table.to_dict("records")]


def report(results: pd.DataFrame, by: list[str], measures: Iterable[str]) -> None:
    """Print each measure's mean by τ, with the number of data sets and the largest error."""
    for measure in measures:
        groups = results.groupby([*by, "tau"], dropna=False)[measure]
        table = groups.mean().unstack("tau")
        table["largest se"] = groups.sem().unstack("tau").max(axis=1)
        table["data sets"] = groups.size().unstack("tau").min(axis=1)
        print(f"\n{measure}\n{table.round(3).to_string()}")
    if "converged" in results:
        failed = results[~results.converged & (results.tau == results.tau.min())]
        print(f"\nfits that did not converge: {failed.groupby(by).size().to_dict() or 0}")
