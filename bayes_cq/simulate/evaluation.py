"""A simulation study: fit many synthetic data sets, and score the quantiles against the truth."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_cq.api.model import Model
from bayes_cq.api.report import Report
from bayes_cq.checks.jobs import Refits, run_jobs
from bayes_cq.results.bands import Target, check_options
from bayes_cq.results.quantiles.distribution import check_tau
from bayes_cq.simulate.study import Study
from bayes_cq.support.arguments import check_count
from bayes_cq.support.arrays import Array
from bayes_cq.support.seeds import make_generator

_NEW_SUBJECTS = 100


def evaluate(
    model: Model,
    simulate: Callable[..., Study],
    data_sets: int = 100,
    tau: ArrayLike = (0.05, 0.1, 0.25, 0.5),
    level: float = 0.9,
    *,
    target: Target = "latent",
    method: Literal["eb", "nuts"] = "eb",
    seed: int | np.random.Generator | None = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> Report:
    """Measure a model's error and coverage over many synthetic data sets.

    Parameters
    ----------
    model : Model
    simulate : callable
        Takes ``seed=`` and returns a `Study`. Each fit is scored on up to 100 rows of a second one.
    data_sets : int
    tau, level, target
        As for `Fit.quantiles`. A study's truth is the latent quantile.
    method : "eb" or "nuts"
        The engine: empirical Bayes, or sampling.
    seed : int or Generator, optional
        The same seed gives the same result.
    executor : Executor or Dask client, optional
        Runs the fits side by side.
    progress : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    Report
        By τ: the mean ``coverage``, ``mae`` and ``width``, each with its standard error.
        ``details`` has the scores of all ``data_sets``.

    Examples
    --------
    >>> from functools import partial
    >>> sixty_sows = partial(cq.simulate.sows, 60)
    >>> cq.simulate.evaluate(cq.Model("intake ~ young"), sixty_sows, 3, tau=0.5).table.shape
    (1, 6)
    """
    check_count("data_sets", data_sets, 2, 10**6)
    check_options(level)
    job = partial(_one_data_set, model, simulate, check_tau(tau), level, target)
    seeds = make_generator(seed).integers(2**63, size=data_sets)
    jobs = {f"data set {number}": partial(job, int(own)) for number, own in enumerate(seeds)}
    outcomes = run_jobs(jobs, "Simulating", Refits(method, 0, executor, progress))
    scores = pd.concat(outcomes.results, names=["data_set"])
    table = scores.groupby("tau").mean().join(scores.groupby("tau").sem().add_suffix("_se"))
    table.attrs["level"] = level
    short = table.index[table.coverage + 2 * table.coverage_se < level - 0.03]
    verdict = (
        f"In {len(outcomes.results)} data sets, {level:.0%} bands covered from "
        f"{table.coverage.min():.1%} to {table.coverage.max():.1%} of true quantiles."
    )
    if len(short):
        verdict += f" That is too little at τ = {', '.join(f'{value:g}' for value in short)}."
    details = {"data_sets": scores}
    return Report._of(outcomes.finding(verdict, not len(short), table, "coverage", details))


def _one_data_set(
    model: Model,
    simulate: Callable[..., Study],
    tau: Array,
    level: float,
    target: Any,
    seed: int,
    refits: Refits,
) -> pd.DataFrame:
    train_rng, new_rng, fit_rng = np.random.default_rng(seed).spawn(3)
    train, new = simulate(seed=train_rng), simulate(seed=new_rng)
    method: Any = refits.method
    cores = 1 if method == "nuts" else None
    fit = model.fit(train.data, method, seed=fit_rng, cores=cores, progress=False)
    result = fit.quantiles(new.data[:_NEW_SUBJECTS], tau, level, target)
    return score_against_truth(result, new.true_quantiles(tau))


def score_against_truth(result: xr.Dataset, truth: xr.DataArray) -> pd.DataFrame:
    """By τ: the share of rows whose band holds the truth, the MAE and the bands' mean width."""
    scores = {
        "coverage": (result.lower <= truth) & (truth <= result.upper),
        "mae": abs(result.estimate - truth),
        "width": result.upper - result.lower,
    }
    return xr.Dataset(scores).mean("row").to_dataframe()
