"""Does the right share of responses fall below each fitted quantile, everywhere?"""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import betainc

from bayes_cq.checks import remedies
from bayes_cq.checks.dependence import dependence_findings
from bayes_cq.checks.finding import Finding
from bayes_cq.checks.patterns import INTERACTION, LEVEL, SKEW, SPREAD, clearest_stretch, patterns
from bayes_cq.checks.remedies import MEDIAN, OVERALL
from bayes_cq.checks.richer_models import hidden_findings
from bayes_cq.data.observations import Observations
from bayes_cq.inference.objectives.choice import groups_of_fit
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.plan.dependence import clustered_squares
from bayes_cq.results.curves.groups import as_new_groups
from bayes_cq.results.quantiles.distribution import quantile_values
from bayes_cq.results.quantiles.responses import normal_scores, transform
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arrays import Array, weighted_quantile

# A rate is flagged if chance cannot explain it, allowing for the number of rates looked at, and
# it is also large enough to matter: this many standard deviations of a single indicator.
_FALSE_ALARMS = 0.05
_MATERIAL = 0.12
# Five groups show a bend or a funnel. With fewer than 30 subjects a group's rates say little, and a
# category of more than 12 levels has groups like that.
_MOST_BINS, _LEAST_BIN, _MOST_LEVELS = 5, 30, 12
# Repeated records are also judged visit by visit, since groups often start alike and then part.
_MOST_VISITS = 15
# Curves are also grouped along this many components, which hold most of their variance.
_COMPONENTS = 2
# A raw CDF counts as not monotone if it falls by more than the first, which is above rounding in
# the tails. It is badly so by the second, which can move a quantile by a usual level's whole tail.
_FALL, _BAD_FALL = 1e-3, 0.05
# Rows at the edge of the covariates fall or leave the grid in any fit; one in five is a pattern.
_MOST_BAD_FALLS, _MOST_BEYOND = 0.2, 0.2
# Chances and counts below this are rounding.
_TINY = 1e-12


def check(specification: Specification, state: FitState, data: Observations, tau: Array) -> Finding:
    under, at, falls = transform(state, data)
    rows = data.covariates
    is_own, whole = data is state.data, state
    if state.design.group_terms:
        if is_own:
            # A row pulls its own group toward itself, so it is judged by the rest of the group.
            theta = state.posterior.with_group_scales(
                state.posterior.theta_estimate, state.posterior.lam_estimate
            )
            under, at = groups_of_fit(state).without_each(theta)[1].T
        # For the same reason, rows are sorted by the median of a typical group.
        state = replace(state, posterior=replace(state.posterior, groups=None))
    data = state.design.dependence.as_clusters(data)
    levels = np.append(tau, 0.5)
    quantiles = quantile_values(state.without_draws(), rows, "observed", levels)[..., 0]

    groupings = dict(_groupings(state, data, quantiles[:, -1]))
    table = _rate_table(under, at, groupings, data, tau, _MOST_BINS)

    def share(marks: Array) -> float:
        return float(np.average(marks, axis=0, weights=data.weights).mean())

    beyond = share(state.design.thresholds.is_beyond(quantiles[:, :-1]))
    findings = [
        f"{_worst(part)}. {remedies.for_rates(state, str(along))}"
        for along, part in table[table.flagged].groupby("along", sort=False)
    ]
    joined = {
        frozenset(pair)
        for term in state.design.formula_terms
        for pair in combinations(remedies.names_of(term), 2)
    }
    joined |= {frozenset((a, b)) for a in state.design.group_names for b in data.names}
    pooled, pair = patterns(under, at, groupings, data, joined)
    for (kind, along), line in pooled[pooled.flagged].sort_values("p").iterrows():
        if kind == INTERACTION and pair:
            # It explains other misfits more often than they explain it, so it comes first.
            seen = f"The effect of {pair[0]} seems to depend on {pair[1]}."
            findings.insert(0, f"{seen} {remedies.for_pair(state, *pair)}")
        else:
            findings.append(_pattern_finding(state, kind, along, line["size"]))
    if not data.clusters and (stretch := clearest_stretch(under, at, groupings, data.weights)):
        along, low, high, ratio = stretch
        findings.append(
            f"Where {along} is {data.value_in_words(along, low)} to "
            f"{data.value_in_words(along, high)}, responses spread {ratio:.2g} times as widely as "
            f"fitted. {remedies.for_stretch(state, along)}"
        )
    findings += _population_findings(whole, data, groupings, tau)
    findings[:0] = hidden_findings(specification, state)
    if is_own and not (data.clusters or data.timeline or state.design.group_names):
        findings[:0] = dependence_findings(data, normal_scores(under, at))
    if (bad := share(falls > _BAD_FALL)) > _MOST_BAD_FALLS:
        findings.append(
            f"{bad:.0%} of the raw CDFs fall by more than {_BAD_FALL} before they are made "
            f"monotone. {remedies.for_falls(state)}"
        )
    if beyond > _MOST_BEYOND and data.censoring is None:
        findings.append(
            f"{beyond:.0%} of the quantiles lie beyond the grid. Widen the grid, or ask for less "
            "extreme levels."
        )
    non_monotone = share(falls > _FALL)
    opening = (
        "The model does not fit, so its bands may not cover."
        if findings
        else "No misfit found: responses fall below the fitted quantiles at the right rates, "
        "overall and along the fitted median and each covariate, and show no pattern in their "
        "spread or shape."
    )
    pit = pd.Series((under + at) / 2, data.covariates.rows, name="pit")
    table.attrs["titles"] = {name: data.title(name) for name in data.covariates.numbers} | {
        MEDIAN: f"fitted median of {data.title(data.response_name)}"
    }
    details = {"pit": pit, "non_monotone": non_monotone, "beyond_grid": beyond, "patterns": pooled}
    return Finding("\n".join([opening, *findings]), not findings, table, "calibration", details)


def _rate_table(
    under: Array, at: Array, groupings: dict[str, Array], data: Observations, tau: Array, bins: int
) -> pd.DataFrame:
    # Where the response sits on a point mass, its PIT is uniform between the two values.
    width = (at - under)[:, None]
    below = np.where(
        width > _TINY, (tau - under[:, None]) / np.maximum(width, _TINY), at[:, None] <= tau
    )
    below = np.clip(below, 0.0, 1.0)
    table = pd.concat(
        _rates(along, group, place, members, below, tau, data)
        for along, values in groupings.items()
        for group, place, members in _groups(
            values, data.weights, partial(data.value_in_words, along), bins
        )
    ).set_index(["along", "group", "tau"])
    levels = table.index.get_level_values("tau").to_numpy()
    material = abs(table.rate - levels) > _MATERIAL * np.sqrt(levels * (1 - levels))
    table["flagged"] = material & (table.p * len(table) < _FALSE_ALARMS)
    return table


def _population_findings(
    state: FitState, data: Observations, groupings: dict[str, Array], tau: Array
) -> Iterator[str]:
    """Effects are those of new groups, whose quantiles can be off while each group's own fit."""
    if not (names := [grouping.name for grouping in state.design.dependence.groupings]):
        return
    # Recalibration would hide part of that, and mends it only along the formula's own terms.
    state = replace(state, posterior=replace(state.posterior, recalibration=None))
    under, at, _ = transform(state, replace(data, covariates=as_new_groups(state, data.covariates)))
    table = _rate_table(under, at, groupings, data, tau, _MOST_VISITS)
    if table.flagged.any():
        written = json.dumps(names[0] if len(names) == 1 else names, ensure_ascii=False)
        yield (
            f"{_worst(table[table.flagged])} that the random terms give a new group, so the "
            "groups differ in more than those say. "
            "For the population's quantiles and effects, leave those terms "
            f"out and set cluster={written}."
        )


def _groupings(state: FitState, data: Observations, median: Array) -> Iterator[tuple[str, Array]]:
    known = data.covariates
    yield OVERALL, np.full(len(known), "all", dtype=object)
    if len(state.design.terms) > 1:
        yield MEDIAN, median
    yield from known.numbers.items()
    for name, labels in known.labels.items():
        if len(set(labels)) <= _MOST_LEVELS and name not in known.numbers:
            yield name, labels
    for name, model in state.design.curve_models.items():
        yield f"mean of {name}", model.recover(known.curves[name]).values.mean(axis=1)
        for number, scores in enumerate(model.scores(known.curves[name])[0].T[:_COMPONENTS], 1):
            yield f"component {number} of {name}", scores


def _groups(
    values: Array, weights: Array, in_words: Callable[[float], str], most: int
) -> Iterator[tuple[str, float, Array]]:
    """Each group's name, its mean value and its members: by label, or in bins of equal weight."""
    if values.dtype == object:
        yield from ((label, np.nan, values == label) for label in sorted(set(values)))
        return
    bins = np.unique(values, return_inverse=True)[1]
    if bins.max() >= most:
        count = int(np.clip(weights.sum() // _LEAST_BIN, 1, most))
        bins = np.searchsorted(
            weighted_quantile(values, weights, np.arange(1, count) / count), values
        )
    for members in (bins == number for number in np.unique(bins)):
        low, high = values[members].min(), values[members].max()
        name = in_words(low) if low == high else f"{in_words(low)} to {in_words(high)}"
        yield name, float(np.average(values[members], weights=weights[members])), members


def _rates(
    along: str,
    group: str,
    place: float,
    members: Array,
    below: Array,
    tau: Array,
    data: Observations,
) -> pd.DataFrame:
    weights, below = data.weights[members], below[members]
    subjects = weights.sum()
    rate, effective = weights @ below / subjects, np.full(len(tau), subjects)
    if data.clusters:
        ways = [own[members] for own in data.clusters.values()]
        independent = np.maximum(weights @ (below - rate) ** 2, _TINY)
        squares = clustered_squares(weights[:, None] * (below - rate), ways)
        design_effect = np.maximum(squares / independent, 1.0)
        # Where all of the group falls on one side there is no spread to learn from.
        effective = np.where(
            independent > 1000 * _TINY,
            subjects / design_effect,
            min(*map(len, map(set, ways)), subjects),
        )
    # The two tails of the binomial distribution, which also take counts that are not whole.
    hits, misses = effective * rate + _TINY, effective * (1 - rate) + _TINY
    p = 2 * np.minimum(betainc(hits, misses + 1, tau), betainc(misses, hits + 1, 1 - tau))
    columns = {"value": place, "subjects": subjects, "rate": rate, "p": np.minimum(p, 1.0)}
    return pd.DataFrame({"along": along, "group": group, "tau": tau, **columns})


def _worst(flagged: pd.DataFrame) -> str:
    (along, group, tau), worst = next(flagged.sort_values("p").iterrows())
    where = "Overall" if along == OVERALL else f"Where {along} is {group}"
    return f"{where}, {worst.rate:.0%} of responses fall below the {tau:g} quantile"


def _pattern_finding(state: FitState, kind: str, along: str, size: float) -> str:
    if kind == LEVEL:
        seen = (
            f"Along {along}, responses stray from the fit by {abs(size):.2f} standard deviations."
        )
        return f"{seen} {remedies.for_rates(state, along)}"
    if kind == SPREAD:
        seen = f"Along {along}, the spread departs from the fitted one by about {abs(size):.0%}."
        return f"{seen} {remedies.for_spread(state, along)}"
    if kind == SKEW:
        seen = f"Responses are more skewed to the {'right' if size > 0 else 'left'} than fitted."
    else:
        seen = f"Responses have {'longer' if size > 0 else 'shorter'} tails than fitted."
    return f"{seen} {remedies.for_shape(state)}"
