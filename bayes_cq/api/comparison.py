"""`cross_validate` and `compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_cq.api.model import Model
from bayes_cq.api.report import Report
from bayes_cq.checks import cross_validation as folding
from bayes_cq.checks.jobs import Refits
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.observations import Observations
from bayes_cq.data.row_options import RowOptions
from bayes_cq.data.tables.columns import as_table
from bayes_cq.results.quantiles.distribution import USUAL_LEVELS, check_tau
from bayes_cq.specification.specification import Specification
from bayes_cq.specification.spellings import REST
from bayes_cq.support.errors import OptionError
from bayes_cq.support.seeds import make_generator
from bayes_cq.support.wording import listing


def cross_validate(
    model: Model | str,
    data: pd.DataFrame,
    folds: int | str | ArrayLike = 5,
    tau: ArrayLike = USUAL_LEVELS,
    *,
    method: Literal["eb", "nuts"] = "eb",
    curves: Mapping[str, Curves] | None = None,
    weights: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    weight_type: Literal["frequency", "sampling"] = "frequency",
    censored: str | ArrayLike | None = None,
    upper: str | ArrayLike | None = None,
    event: str | ArrayLike | None = None,
    entry: str | ArrayLike | None = None,
    time: str | None = None,
    series: str | None = None,
    forward: bool = False,
    seed: int | np.random.Generator | None = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> Report:
    """Score a model's quantiles on held-out rows. Each fold learns from its own rows.

    Parameters
    ----------
    model : Model or formula
    data, method, curves, weights, cluster, weight_type, censored, upper, event, entry
        As for `Model.fit`. A cluster is never split between folds.
    folds : int, str or array
        A number of random folds, or each row's fold as a column's name or as labels.
    time, series : str, optional
        As for `Model.fit`. A number of folds then gives stretches of time.
    forward : bool
        Whether each fold is forecast from earlier rows alone. The first is then not scored.
    tau : array
        The levels that are scored.
    seed : int or Generator, optional
        Sets the random folds and any draws.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the fits. The result is the same without one.
    progress : bool, optional
        Whether to show a progress bar. By default it shows in terminals and notebooks.

    Returns
    -------
    Report
        The table has, by τ, the ``pinball`` loss and the ``rate`` of responses at or below the
        quantile, with standard errors. ``details`` has the mean ``pinball``, the ``crps``, and
        each row's held-out ``quantiles`` and ``fold``.

    Examples
    --------
    >>> report = cq.cross_validate("intake ~ young + humidity", sows, tau=[0.1, 0.5])
    >>> list(report.table), report.details["crps"] < 0.6
    (['pinball', 'pinball_se', 'rate', 'rate_se'], True)
    """
    levels, rng, table = check_tau(tau), make_generator(seed), as_table(data)
    read = _entry(model, table, RowOptions.among(locals()))
    fold = folding.assign_folds(table, folds, read[1], rng)
    run = levels, Refits.asked(method, rng, executor, progress), forward
    found, outcomes = folding.predict_folds({"the model": read}, fold, *run)
    return Report._of(folding.one_model(read[1], fold, levels, *found["the model"], outcomes))


def compare(
    models: Mapping[str, Model | str] | Sequence[Model | str],
    data: pd.DataFrame,
    folds: int | str | ArrayLike = 5,
    tau: ArrayLike = USUAL_LEVELS,
    *,
    method: Literal["eb", "nuts"] = "eb",
    curves: Mapping[str, Curves] | None = None,
    weights: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    weight_type: Literal["frequency", "sampling"] = "frequency",
    censored: str | ArrayLike | None = None,
    upper: str | ArrayLike | None = None,
    event: str | ArrayLike | None = None,
    entry: str | ArrayLike | None = None,
    time: str | None = None,
    series: str | None = None,
    forward: bool = False,
    seed: int | np.random.Generator | None = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> Report:
    """Cross-validate models of one response on the same folds, and rank them.

    Parameters
    ----------
    models : mapping or sequence of Model or formula
        A mapping gives them names.
    data, folds, tau, method, curves, weights, cluster, weight_type, censored, upper, event, entry
        As for `cross_validate`.
    time, series, forward, seed, executor, progress
        Likewise.

    Returns
    -------
    Report
        The table has a row for each model, the best first: its ``pinball`` loss, its
        ``difference`` from the best with a paired standard error, and its ``crps``.

    Examples
    --------
    >>> cq.compare({"none": "intake ~ 1", "parity": "intake ~ young"}, sows).table.index[0]
    'parity'
    """
    if isinstance(models, str | Model) or len(models) < 2:
        raise OptionError("compare needs two or more models, in a list or a dict.")
    if not isinstance(models, Mapping):
        names = [model if isinstance(model, str) else repr(model) for model in models]
        if len(set(names)) < len(names):
            raise OptionError("Two of the models look the same. Name them, in a dict.")
        models = dict(zip(names, models, strict=True))
    levels, rng, table = check_tau(tau), make_generator(seed), as_table(data)
    options = RowOptions.among(locals())
    entries = {str(name): _entry(model, table, options) for name, model in models.items()}
    if len(responses := {observed.response_name for _, observed in entries.values()}) > 1:
        raise OptionError(f"The models must share one response, not {listing(sorted(responses))}.")
    # Models with different lags start on different rows.
    shared = reduce(np.intersect1d, (observed.positions for _, observed in entries.values()))
    entries = {n: (m, rows[np.isin(rows.positions, shared)]) for n, (m, rows) in entries.items()}
    first = next(iter(entries.values()))[1]
    fold = folding.assign_folds(table, folds, first, rng)
    run = levels, Refits.asked(method, rng, executor, progress), forward
    found, outcomes = folding.predict_folds(entries, fold, *run)
    return Report._of(folding.several_models(first, levels, found, outcomes))


def _entry(
    model: Model | str, table: pd.DataFrame, options: RowOptions
) -> tuple[Specification, Observations]:
    model = model if isinstance(model, Model) else Model(model)
    if isinstance(curves := options.curves, Mapping) and REST not in model._parsed.scalar_names:
        # Among models that are compared, not every one uses every curve.
        curves = {name: curves[name] for name in model._parsed.curve_names if name in curves}
    model, observed = model._read(table, replace(options, curves=curves))
    return model._specification, observed
