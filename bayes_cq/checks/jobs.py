"""Run many fits, here or on an executor, so that one failure does not lose the rest."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import Future, as_completed
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_cq.checks.finding import Finding
from bayes_cq.data.observations import Observations
from bayes_cq.fitting.whole import fitted
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.specification.sampling import Sampling
from bayes_cq.specification.specification import Specification
from bayes_cq.support.errors import (
    BayesCQError,
    ConvergenceWarning,
    OptionError,
    collected_warnings,
    warn,
)
from bayes_cq.support.progress import counted
from bayes_cq.support.seeds import make_generator
from bayes_cq.support.threads import one_blas_thread, one_core


@dataclass(frozen=True)
class Outcomes:
    """Results in the jobs' order, whatever order they finished in."""

    results: dict[Any, Any]
    failures: dict[str, str]

    @property
    def note(self) -> str:
        """Lines to end a verdict with."""
        return "".join(f"\nThe fit for {name} failed: {why}" for name, why in self.failures.items())

    def finding(
        self, verdict: str, ok: bool, table: Any, drawing: str, details: Any = None
    ) -> Finding:
        ok = ok and not self.failures
        return Finding(verdict + self.note, ok, table, drawing, details or {}, self.failures)


@dataclass(frozen=True)
class Refits:
    """How a check makes its fits. All have the same seed, whichever worker makes them."""

    method: str = "eb"
    seed: int = 0
    executor: Any = None
    progress: bool | None = None

    @classmethod
    def asked(cls, method: str, seed: Any, executor: Any, progress: bool | None) -> "Refits":
        return cls(method, int(make_generator(seed).integers(2**31)), executor, progress)

    def fit(
        self, specification: Specification, data: Observations, draws: int, **options: Any
    ) -> FitState:
        """Workers share the cores and one progress bar. ``draws`` is for empirical Bayes."""
        sampling = Sampling(self.method, cores=1, progress=False)
        sampling = replace(sampling, draws=draws) if self.method == "eb" else sampling
        return fitted(specification, data, sampling, np.random.default_rng(self.seed), **options)


def run_jobs(jobs: Mapping[Any, Callable[[Refits], Any]], title: str, refits: Refits) -> Outcomes:
    # An executor cannot be sent to its own workers.
    ready = {key: partial(job, replace(refits, executor=None)) for key, job in jobs.items()}
    finished = counted(_finished(ready, refits.executor), title, len(jobs), refits.progress)
    found = dict(finished)
    results = {key: found[key][0] for key in jobs if found[key][1] is None}
    failures = {_name(key): found[key][1] for key in jobs if found[key][1] is not None}
    if not results:
        raise BayesCQError(f"Every fit failed. The first said: {next(iter(failures.values()))}")
    for name, why in failures.items():
        warn(f"The fit for {name} failed and is left out: {why}", ConvergenceWarning)
    # Workers' warnings would be lost, or repeated for every fit, so each kind is told once.
    told: dict[type, list[tuple[str, str]]] = {}
    for key in jobs:
        for category, message in dict(found[key][2]).items():
            told.setdefault(category, []).append((_name(key), message))
    for category, cases in told.items():
        warn(f"In {len(cases)} of {len(jobs)} fits, first {cases[0][0]}: {cases[0][1]}", category)
    return Outcomes(results, failures)


def _name(key: Hashable) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _attempt(job: Callable[[], Any]) -> tuple[Any, str | None, list[Any]]:
    with collected_warnings() as caught, one_core(), one_blas_thread():
        try:
            return job(), None, caught
        except Exception as error:
            known = isinstance(error, BayesCQError)
            return None, str(error) if known else repr(error), caught


def _finished(jobs: Mapping[Any, Callable[[], Any]], executor: Any) -> Iterator[tuple[Any, Any]]:
    if executor is None:
        yield from ((key, _attempt(job)) for key, job in jobs.items())
        return
    if hasattr(executor, "get_executor"):
        # A Dask client, whose own futures are not those of concurrent.futures.
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise OptionError(
            f"executor must be a concurrent.futures executor or a Dask client; got {executor!r}."
        )
    futures: dict[Future[Any], Any] = {}
    try:
        for key, job in jobs.items():
            futures[executor.submit(_attempt, job)] = key
        for future in as_completed(futures):
            # The worker itself may have died.
            error = future.exception()
            yield futures[future], (None, repr(error), []) if error else future.result()
    finally:
        for future in futures:
            future.cancel()
