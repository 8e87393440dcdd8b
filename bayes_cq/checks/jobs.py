"""Run many fits, here or on an executor, so that one failure does not lose the rest."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import Future, as_completed
from dataclasses import dataclass
from typing import Any

from bayes_cq.specification.sampling import Sampling
from bayes_cq.support.errors import (
    BayesCQError,
    ConvergenceWarning,
    OptionError,
    collected_warnings,
    warn,
)
from bayes_cq.support.progress import someone_is_watching
from bayes_cq.support.threads import one_core


@dataclass(frozen=True)
class Outcomes:
    """Results in the jobs' order, whatever order they finished in."""

    results: dict[Any, Any]
    failures: dict[str, str]

    @property
    def note(self) -> str:
        """Lines to end a verdict with."""
        return "".join(f"\nThe fit for {name} failed: {why}" for name, why in self.failures.items())


def refit_sampling(method: str, draws: int = 1000) -> Sampling:
    """Workers share the cores and one progress bar, so each fit has neither of its own."""
    return Sampling(method, draws, cores=1, progress=False)


def run_jobs(
    jobs: Mapping[Any, Callable[[], Any]], title: str, executor: Any, progress: bool | None
) -> Outcomes:
    """Each job carries its own seed, so results do not depend on the workers."""
    finished = _finished(jobs, executor)
    if someone_is_watching() if progress is None else progress:
        from rich.console import Console
        from rich.progress import track

        finished = iter(track(finished, title, total=len(jobs), console=Console(stderr=True)))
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
    with collected_warnings() as caught, one_core():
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
