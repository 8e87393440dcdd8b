"""Choose which rows depend on each other: by groups, clusters, shared curves and time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.linalg import solve_toeplitz
from scipy.special import ndtri

from bayes_cq.data.covariates import NEW_GROUP
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.observations import Observations
from bayes_cq.plan.choices import Choice
from bayes_cq.plan.residuals import error_ranks
from bayes_cq.specification.formula import Formula
from bayes_cq.support.arrays import Array, sums_by
from bayes_cq.support.records import stored
from bayes_cq.support.wording import listing
from bayes_cq.terms.random_intercept import RandomIntercept, grouping_of
from bayes_cq.terms.term import Term

# Fewer groups than this cannot show how they differ, beyond the variance that the model gives them.
_LEAST_GROUPS = 6
# The autoregression has at most this order, or one term for each so many rows.
_MOST_ORDER, _ROWS_PER_TERM = 30, 20
# Correlations are followed until they stay below this, and no further than so many steps.
_NEGLIGIBLE, _FARTHEST = 0.01, 1000
_FIXED = "The learning rate is fixed."


@stored("dependence")
@dataclass(frozen=True, eq=False)
class Dependence:
    """A rule, so that it applies to any rows. `inference.search.score_variance` turns it into J."""

    #: The random terms' groupings, and the curves that rows share, which are clusters too.
    groupings: tuple[RandomIntercept, ...] = ()
    curves: tuple[str, ...] = ()
    #: Of the errors' normal scores in time, at lags 1 and up.
    correlations: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, terms: Iterable[Term], curves: Iterable[str], data: Observations) -> "Dependence":
        """Without time."""
        groupings = {f.names: f for f in map(grouping_of, terms) if f and f.size >= _LEAST_GROUPS}
        return cls(tuple(groupings.values()), tuple(n for n in curves if _is_shared(n, data)))

    def clusters(self, data: Observations) -> dict[str, Array]:
        """Each row's cluster in each way, leaving out a way that lies within another."""
        rows, found = data.covariates, dict(data.clusters)
        for grouping in self.groupings:
            if NEW_GROUP not in rows.labels[grouping.name]:
                found[":".join(grouping.names)] = pd.factorize(grouping.labels(rows), True)[0]
        found |= {f"the curve {name}": _sharers(rows.curves[name]) for name in self.curves}
        for name, own in list(found.items()):
            if any(is_nested(own, other) for other in found.values() if other is not own):
                del found[name]
        return found

    def as_clusters(self, data: Observations) -> Observations:
        """For checks, which need no more: the rows in those ways, or else in stretches of time."""
        found, reach = self.clusters(data), len(self.correlations)
        if reach and data.timeline and not found:
            found = {"time": pd.factorize(data.ticks // (2 * reach))[0]}
        return replace(data, clusters=found)


def crossed(first: Array, second: Array) -> Array:
    """Labels from zero, which two rows share if they share both."""
    return pd.factorize(first * (second.max() + 1) + second)[0]


def is_nested(inner: Array, outer: Array) -> bool:
    return crossed(inner, outer).max() + 1 == len(np.unique(inner))


def clustered_squares(terms: Array, ways: Iterable[Array]) -> Array:
    """The variance of the sum of rows' centred ``terms``, by the way that gives the most."""
    return np.max([np.sum(sums_by(own, terms)[1] ** 2, axis=0) for own in ways], axis=0)


def _sharers(curves: Curves) -> Array:
    """Flat curves, such as the rain of dry days, are equal without being one and the same."""
    is_flat = np.fmax.reduce(curves.values, axis=1) == np.fmin.reduce(curves.values, axis=1)
    return pd.factorize(np.where(is_flat, -1 - np.arange(len(curves)), curves._distinct[1]))[0]


def _is_shared(name: str, data: Observations) -> bool:
    """Copies of one row count as its weight does, so sharers must differ in their responses."""
    return not is_nested(_sharers(data.covariates.curves[name]), pd.factorize(data.response)[0])


def plan_dependence(
    formula: Formula,
    terms: tuple[Term, ...],
    data: Observations,
    errors: Callable[[], Array],
    is_calibrated: bool,
) -> tuple[Dependence, list[Choice]]:
    """``terms`` end with any that are integrated out. ``errors`` are a quick regression's."""
    if not is_calibrated:
        ignored = Choice("dependence in time", "not allowed for", _FIXED, "time=", True)
        return Dependence(), [ignored] if data.timeline else []
    alone = {f.name for f in formula.factors if f.options.get("shared") is False}
    found = Dependence.of(terms, (n for n in formula.curve_names if n not in alone), data)
    choices = list(_cluster_choices(found, terms, data))
    if data.timeline is None:
        return found, choices
    series = pd.factorize(data.timeline.series[data.positions])[0]
    if covering := [name for name, own in found.clusters(data).items() if is_nested(series, own)]:
        reason = f"Each series lies within one cluster of {covering[0]}, whose rows may be alike."
        return found, [*choices, Choice("dependence in time", "of any kind", reason, "time=")]
    left, grouping = errors(), grouping_of(terms[-1])
    if grouping:
        left = left - pd.Series(left).groupby(grouping.labels(data.covariates)).transform("mean")
    scores = ndtri(error_ranks(np.asarray(left), data.weights))
    correlations = _autocorrelations(scores - scores.mean(), data.ticks)
    value, reason = "none found", "The errors of near rows are not alike."
    if len(correlations):
        value = f"over {len(correlations)} {data.timeline.unit}"
        reason = f"The errors of neighbouring rows have a correlation of {correlations[0]:.2f}."
    choices.append(Choice("dependence in time", value, reason, "time=", bool(len(correlations))))
    return replace(found, correlations=correlations), choices


def _cluster_choices(
    found: Dependence, terms: tuple[Term, ...], data: Observations
) -> Iterator[Choice]:
    for name in found.curves:
        count = _sharers(data.covariates.curves[name]).max() + 1
        reason = (
            "Rows that share a curve share whatever else happened there, and count as a cluster."
        )
        value = f"{len(data.response)} rows have {count} curves"
        yield Choice(f"sharing of {name}", value, reason, f"ff({name}, shared=False)", True)
    if ways := found.clusters(data):
        value = " and ".join(f"{own.max() + 1} of {name}" for name, own in ways.items())
        reason = "Bands and tests rest on how these differ, whatever their rows have in common."
        yield Choice("clusters", value, reason, "cluster=")
    few = {":".join(f.names) for f in map(grouping_of, terms) if f and f.size < _LEAST_GROUPS}
    if few := few.difference(data.clusters):
        reason = f"Under {_LEAST_GROUPS} groups are taken to differ only as the formula says."
        yield Choice("few groups", listing(sorted(few)), reason, "cluster=")


def _autocorrelations(scores: Array, ticks: Array) -> Array:
    """Those of the autoregression that Akaike's criterion prefers."""
    count = len(scores)
    most = int(np.clip(count // _ROWS_PER_TERM, 1, _MOST_ORDER))
    order = np.argsort(ticks)
    places = np.append(0, np.cumsum(np.minimum(np.diff(ticks[order]), most + 1)))
    values, seen = np.zeros((2, places[-1] + most + 1))
    values[places], seen[places] = scores[order], 1.0
    products, pairs = (np.correlate(part, part[:-most])[: most + 1] for part in (values, seen))
    # One pair too many keeps a lag that gaps make rare from ruling the fit.
    sample = products / (pairs + 1) / (products[0] / count + 1e-300)
    sample[0], best, least = 1.0, np.empty(0), 0.0
    for size in range(1, most + 1):
        terms = solve_toeplitz(sample[:size], sample[1 : size + 1])
        if abs(terms[-1]) >= 1 or (left := 1 - terms @ sample[1 : size + 1]) <= 0:
            break
        if (criterion := count * np.log(left) + 2 * size) < least:
            best, least = terms, criterion
    found = np.append(sample[: len(best) + 1], np.zeros(_FARTHEST - len(best)))
    for lag in range(len(best) + 1, len(found) if len(best) else 0):
        found[lag] = best @ found[lag - 1 : lag - 1 - len(best) : -1]
    return found[1 : np.flatnonzero(abs(found) > _NEGLIGIBLE)[-1] + 1]
