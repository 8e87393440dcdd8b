"""Sample the PyMC model with PyMC's own NUTS, by arguments that PyMC 5 and 6 both take."""

import logging
import multiprocessing
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pymc as pm

from bayes_cq.inference.nuts.graph import build_graph
from bayes_cq.inference.search.mode import Mode
from bayes_cq.specification.sampling import Sampling
from bayes_cq.support.arrays import Array


def run(mode: Mode, sampling: Sampling, seed: int) -> tuple[Array, Array, Any]:
    """θ, λ and the sampler's statistics."""
    try:
        with _quiet_pymc():
            trace = pm.sample(
                sampling.draws,
                tune=sampling.tune,
                chains=sampling.chains,
                cores=_cores(sampling),
                random_seed=seed,
                target_accept=sampling.target_accept,
                progressbar=sampling.progress,
                nuts_sampler="pymc",
                var_names=["theta", "lam"],
                compute_convergence_checks=False,
                model=build_graph(mode),
            )
    # PyMC swallows Ctrl-C. It then has too few draws, or none, which is this error.
    except ValueError as error:
        if "Not enough samples" in str(error):
            raise KeyboardInterrupt from None
        raise
    theta, lam = (trace.posterior[name].to_numpy() for name in ("theta", "lam"))
    if lam.shape[:2] != (sampling.chains, sampling.draws):
        raise KeyboardInterrupt
    return theta, lam, trace.sample_stats


def _cores(sampling: Sampling) -> int:
    """A spawned worker runs the user's script again, and PyMC hangs if that script has no guard."""
    method = (
        multiprocessing.get_start_method(allow_none=True)
        or multiprocessing.get_all_start_methods()[0]
    )
    script = Path(getattr(sys.modules["__main__"], "__file__", None) or "")
    if method != "fork" and script.is_file() and b"__main__" not in script.read_bytes():
        return 1
    return min(sampling.cores or os.cpu_count() or 1, sampling.chains)


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    """Convergence is reported by us, in the same words for both samplers."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            # Early trajectories overflow, and are rejected as they should be.
            warnings.simplefilter("ignore", RuntimeWarning)
            yield
    finally:
        logger.setLevel(level)
