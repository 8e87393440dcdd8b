"""Score models on rows that they were not fitted to."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.checks.censored_scores import Scorable, scorable
from bayes_cq.checks.finding import Finding
from bayes_cq.checks.jobs import Outcomes, Refits, run_jobs
from bayes_cq.data.from_table import per_row
from bayes_cq.data.observations import Observations
from bayes_cq.data.tables.columns import read_labels
from bayes_cq.plan.dependence import clustered_squares
from bayes_cq.results.quantiles.forecast import MOST_DRAWS, forecast_values
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arguments import check_count
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import BayesCQError, DataError, OptionError

# The CRPS is twice the pinball loss integrated over τ, here by the midpoint rule.
_CRPS_LEVELS = (np.arange(100) + 0.5) / 100


def assign_folds(
    table: pd.DataFrame, folds: Any, data: Observations, rng: np.random.Generator
) -> Array:
    """Each training row's fold. Clusters of the first way stay whole; in time, it is a stretch."""
    unit = next(iter(data.clusters.values()), np.arange(len(data.response)))
    if isinstance(folds, Integral):
        check_count("folds", folds, 2, int(unit.max()) + 1)
        if data.timeline is not None and not data.clusters:
            times, place = np.unique(data.timeline.times[data.positions], return_inverse=True)
            return place * min(int(folds), len(times)) // len(times)
        return (rng.permutation(unit.max() + 1) % int(folds))[unit]
    labels = read_labels(per_row(table, folds, "folds"))[data.positions]
    if pd.isna(labels).any() or len(set(labels)) < 2:
        raise DataError("folds must give every row a label, and use at least two labels.")
    if (pd.Series(labels).groupby(unit).nunique() > 1).any():
        raise DataError("folds splits a cluster, which would leak. Give each cluster one fold.")
    return labels


def _held_out(
    specification: Specification,
    data: Observations,
    held: Array,
    training: Array,
    tau: Array,
    refits: Refits,
) -> tuple[Array, Array]:
    """The held rows' quantiles at ``tau``, and their CRPS. Curves are recovered in each fold."""
    state, new = refits.fit(specification, data[training], MOST_DRAWS), data[held]
    values = forecast_values(state, new.covariates, np.append(tau, _CRPS_LEVELS), new.entry)
    losses = _pinball(scorable(data), held, values[:, len(tau) :], _CRPS_LEVELS)
    return values[:, : len(tau)], 2 * losses.mean(axis=1)


def _pinball(seen: Scorable, rows: Array, quantiles: Array, tau: Array) -> Array:
    error = seen.response[rows, None] - (quantiles - seen.origin[rows, None]).clip(*seen.limits)
    return seen.factors[rows, None] * np.maximum(tau * error, (tau - 1) * error)


def _hits(seen: Scorable, rows: Array, quantiles: Array, tau: Array) -> Array:
    """Whether responses are at most their quantiles. Beyond the range nothing is known, so τ."""
    quantiles = quantiles - seen.origin[rows, None]
    known = (quantiles >= seen.limits[0]) & (quantiles < seen.limits[1])
    below = seen.response[rows, None] <= quantiles
    return np.where(known, tau + seen.factors[rows, None] * (below - tau), tau)


def _note(data: Observations) -> str:
    if data.censoring is None:
        return ""
    low, high = scorable(data).limits
    since = "" if data.entry is None else " after entry"
    return f" For censoring, responses and quantiles are held from {low:.4g} to {high:.4g}{since}."


def predict_folds(
    entries: Mapping[str, tuple[Specification, Observations]],
    fold: Array,
    tau: Array,
    refits: Refits,
    forward: bool,
) -> tuple[dict[str, tuple[Array, Array]], Outcomes]:
    """Each model's out-of-fold quantiles and CRPS, NaN where it has no forecast."""
    held = {f"fold {label}": fold == label for label in sorted(set(fold))}
    training = {label: ~rows for label, rows in held.items()}
    if forward:
        data = next(iter(entries.values()))[1]
        if data.timeline is None:
            raise OptionError("forward=True needs time=, the name of the column of dates or times.")
        times = data.timeline.times[data.positions]
        training = {label: times < times[rows].min() for label, rows in held.items()}
        if not (held := {label: rows for label, rows in held.items() if training[label].any()}):
            raise OptionError("No fold comes after another row. Give a number of folds.")
    jobs = {
        (name, label): partial(_held_out, specification, data, rows, training[label], tau)
        for name, (specification, data) in entries.items()
        for label, rows in held.items()
    }
    outcomes = run_jobs(jobs, "Cross-validating", refits)
    found = {
        name: (np.full((len(fold), len(tau)), np.nan), np.full(len(fold), np.nan))
        for name in entries
    }
    for (name, label), (quantiles, crps) in outcomes.results.items():
        found[name][0][held[label]], found[name][1][held[label]] = quantiles, crps
    return found, outcomes


def _mean_and_error(values: Array, data: Observations) -> tuple[Array, Array]:
    """Weighted column means, and their standard errors with clusters as the units."""
    weights = data.weights / data.weights.sum()
    mean = weights @ values
    if not data.clusters:
        return mean, np.sqrt(weights @ (values - mean) ** 2 / data.weights.sum())
    return mean, np.sqrt(
        clustered_squares(weights[:, None] * (values - mean), data.clusters.values())
    )


def one_model(
    data: Observations, fold: Array, tau: Array, quantiles: Array, crps: Array, outcomes: Outcomes
) -> Finding:
    scored = ~np.isnan(crps)
    kept = data[scored]
    losses = _pinball(scorable(data), scored, quantiles[scored], tau)
    hits, columns = _hits(scorable(data), scored, quantiles[scored], tau), {}
    for name, values in (("pinball", losses), ("rate", hits)):
        columns[name], columns[f"{name}_se"] = _mean_and_error(values, kept)
    table = pd.DataFrame(columns, pd.Index(tau, name="tau"))
    rows = pd.DataFrame(quantiles, data.covariates.rows, pd.Index(tau, name="tau"))
    details = {
        "pinball": float(table.pinball.mean()),
        "crps": float(np.average(crps[scored], weights=kept.weights)),
        "quantiles": rows,
        "fold": pd.Series(fold, rows.index, name="fold"),
    }
    worst = abs(table.rate - tau).idxmax()
    verdict = (
        f"On {scored.sum()} held-out rows the mean pinball loss is {details['pinball']:.4g} and "
        f"the CRPS is {details['crps']:.4g}. The exceedance rate furthest from its level is "
        f"{table.rate[worst]:.1%} at τ = {worst:g}."
    )
    return outcomes.finding(verdict + _note(data), True, table, "held_out_rates", details)


def several_models(
    data: Observations, tau: Array, found: Mapping[str, tuple[Array, Array]], outcomes: Outcomes
) -> Finding:
    """Models are compared on the rows that all of them predicted, row by row."""
    names = [name for name, (_, crps) in found.items() if not np.isnan(crps).all()]
    scored = ~np.isnan(np.sum([found[name][1] for name in names], axis=0))
    if not scored.any():
        raise BayesCQError(f"No fold was predicted by every model.{outcomes.note}")
    kept = data[scored]
    losses = np.column_stack(
        [_pinball(scorable(data), scored, found[n][0][scored], tau).mean(axis=1) for n in names]
    )
    pinball = _mean_and_error(losses, kept)[0]
    crps = _mean_and_error(np.column_stack([found[name][1][scored] for name in names]), kept)[0]
    difference, error = _mean_and_error(losses - losses[:, [pinball.argmin()]], kept)
    columns = {"pinball": pinball, "difference": difference, "difference_se": error, "crps": crps}
    table = pd.DataFrame(columns, pd.Index(names, name="model")).sort_values(
        "pinball", kind="stable"
    )
    table.attrs["response"] = data.title(data.response_name)

    verdict = f"{table.index[0]} predicts best, with a pinball loss of {table.pinball.iloc[0]:.4g}."
    rest = table[1:]
    if len(close := rest.index[rest.difference <= 2 * rest.difference_se]):
        verdict += f" Within two standard errors of it: {'; '.join(close)}."
    elif len(rest):
        verdict += " Every other model is more than two standard errors behind."
    return outcomes.finding(verdict + _note(data), True, table, "comparison")
