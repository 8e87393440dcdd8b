"""What a paper reports: each covariate's effect, all pairs of levels, an exposure's curve."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_cq.data.tables.dates import DAYS
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import naming
from bayes_cq.results.curves.groups import of_population
from bayes_cq.results.quantiles.contrasts import Change, Comparison, averaged, flagged, with_value
from bayes_cq.results.quantiles.distribution import check_points, quantile_values
from bayes_cq.results.quantiles.quantities import Values
from bayes_cq.results.quantiles.scenarios import typical_rows
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.wording import suggestion
from bayes_cq.terms.rough_functional import RoughFunctional

# Effects are averaged over this many training rows, spread evenly over the response's ranks.
_ROWS = 60
_MOST_PAIRED, _SEASON_POINTS = 30, 60
_EXPOSURES = 25


class Headline(NamedTuple):
    """A change in one covariate that suits it."""

    name: str
    change: Change
    in_words: str
    #: What is added, if that is the change.
    step: float | None = None


def _some_rows(state: FitState, most: int) -> Array:
    return np.isin(np.arange(len(state.data.response)), typical_rows(state.data, most))


def headlines(
    state: FitState, rows: int = _ROWS, most_levels: int | None = None
) -> Iterator[Headline]:
    """No one group stands for the population, so random terms have none."""
    data, design, members = state.data, state.design, _some_rows(state, rows)
    factors = [factor for term in design.formula_terms for factor in term.factors]
    rough = {factor.name for factor in factors if isinstance(factor, RoughFunctional)}
    for name in dict.fromkeys(name for name, _ in data.needs):
        known, changes = data.covariates, list[Any]()
        if name in rough:
            yield _of_spectrum(state, name, members)
        elif name in known.labels and name not in design.group_names:
            first, *others = data.levels[name]
            changes = [(first, other) for other in others if len(others) < (most_levels or np.inf)]
        elif name in known.numbers and len(values := np.unique(known.numbers[name])) == 2:
            changes = [tuple(values)]
        elif name in design.seasons and name in known.numbers:
            yield _of_season(state, name, members)
        elif name in known.numbers or name in known.curves:
            own = (
                known.numbers[name]
                if name in known.numbers
                else np.nanmean(known.curves[name].values, axis=1)
            )
            changes = [float(f"{own.std():.1g}")]
        for each in changes:
            change, step = (
                Change.of(state, name, each, members),
                None if isinstance(each, tuple) else each,
            )
            unit = "days" if data.units.get(name) == DAYS else data.units.get(name, "")
            words = f"{change.in_words} {unit if step else ''}".strip()
            yield Headline(
                name, change, words + " along the whole curve" * (name in known.curves), step
            )


def _medians(state: FitState, rows: Any) -> Array:
    return quantile_values(state.without_draws(), rows, "observed", np.array([0.5]))[:, 0, 0]


def _of_season(state: FitState, name: str, members: Array) -> Headline:
    """One more unit takes a cycle nowhere, so this goes from its lowest point to its highest."""
    values = np.unique(state.data.covariates.numbers[name])
    values = values[np.unique(np.linspace(0, len(values) - 1, _SEASON_POINTS).astype(int))]
    rows = of_population(
        state, state.data.covariates[np.flatnonzero(members)[[members.sum() // 2] * len(values)]]
    )
    medians = _medians(state, replace(rows, numbers={**rows.numbers, name: values}))
    ends = values[medians.argmin()], values[medians.argmax()]
    low, high = (state.data.value_in_words(name, end) for end in ends)
    words = f"{name} from its lowest point ({low}) to its highest ({high})"
    return Headline(name, Change.of(state, name, ends, members), words)


def _of_spectrum(state: FitState, name: str, members: Array) -> Headline:
    """A spectrum's level says nothing, so this compares two that were seen."""
    known = of_population(state, state.data.covariates[members])
    count, curves = len(known), known.curves[name]
    alike = known[np.full(count, count // 2)]
    medians = _medians(state, replace(alike, curves={**alike.curves, name: curves}))
    ends = np.argsort(medians)[[3 * count // 4, count // 4]]
    after, before = (
        replace(known, curves={**known.curves, name: curves[np.full(count, end)]}) for end in ends
    )
    words = f"{name} from a curve at the lower quartile of its effect to one at the upper"
    weights = state.data.weights[members]
    return Headline(name, Change(after, before, weights / weights.sum(), words, 0.0), words)


def effect_table(state: FitState, asked: Comparison) -> pd.DataFrame:
    columns, parts = ["term", "change", "tau", "estimate", "lower", "upper", "p_positive"], []
    known: dict[Any, Values] = {}
    for name, change, words, step in headlines(state):
        # Every step starts from the rows as they are, and every level is compared with the first.
        start = None if step and not change.leaving else name
        if start not in known:
            known[start] = averaged(state, change.before, change.shares, asked)
        after = averaged(state, change.after, change.shares, asked)
        result = flagged(asked.summary(state, asked.of(after, known[start])))
        parts.append(result.to_dataframe().reset_index().assign(term=name, change=words))
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def pairwise(state: FitState, name: str, asked: Comparison) -> pd.DataFrame:
    """At each level τ the bands hold together, by the largest standardised error over the pairs."""
    data, levels = state.data, _levels(state, name)
    members = _some_rows(state, _ROWS)
    rows, weights = of_population(state, data.covariates[members], name), data.weights[members]
    each = [
        averaged(state, with_value(rows, name, x), weights / weights.sum(), asked) for x in levels
    ]
    pairs = [(a, b) for b, a in combinations(range(len(levels)), 2)]
    found, least, most, _ = map(
        np.concatenate, zip(*(asked.of(each[a], each[b]) for a, b in pairs), strict=True)
    )
    estimate, errors = found[..., 0], found[..., 1:] - found[..., :1]
    # A count's quantiles can be the same in every draw.
    unit = np.sqrt(np.mean(errors**2, axis=-1)) + 1e-300
    largest = np.max(abs(errors) / unit[..., None], axis=0)
    half = np.quantile(largest, asked.level, axis=-1, method="higher") * unit
    beyond = np.sum(largest >= (scores := abs(estimate) / unit)[..., None], axis=-1)
    p = (beyond + 1) / (largest.shape[-1] + 1)
    # Past the last draw, Bonferroni's bound takes over.
    p = np.where(beyond > 0, p, np.minimum(p, 2 * len(pairs) * special.ndtr(-scores.clip(0, 20))))
    lower, upper = estimate - half, estimate + half
    tail = (1 - asked.level) / 2
    lower[np.isinf(least).mean(axis=-1) > tail], upper[np.isinf(most).mean(axis=-1) > tail] = (
        -np.inf,
        np.inf,
    )
    p[np.where(estimate > 0, np.isinf(lower), np.isinf(upper))] = 1.0
    labels = [(levels[a], levels[b], tau) for a, b in pairs for tau in asked.quantity.points]
    numbers = {"estimate": estimate, "lower": lower, "upper": upper, "p": p}
    table = pd.DataFrame(labels, columns=["a", "b", "tau"])
    return table.assign(**{key: values.ravel() for key, values in numbers.items()})


def _levels(state: FitState, name: str) -> list[Any]:
    known = state.data.covariates
    if not isinstance(name, str) or name not in {*known.labels, *known.numbers}:
        advice = suggestion(str(name), [*known.labels, *known.numbers])
        raise OptionError(f"{name!r} is no category of the model. {advice}")
    levels = state.data.levels[name] if name in known.labels else np.unique(known.numbers[name])
    if len(levels) > _MOST_PAIRED:
        raise OptionError(
            f"{name!r} takes {len(levels)} values, and at most {_MOST_PAIRED} can be compared in "
            "pairs. Use average_effect for the pairs that you need."
        )
    return list(levels)


def exposure_response(state: FitState, name: str, reference: Any, asked: Comparison) -> xr.Dataset:
    """Over ``value``: a number, or all of a curve, at that against ``reference``."""
    known = state.data.covariates
    if not isinstance(name, str) or name not in {*known.curves, *known.numbers}:
        advice = suggestion(str(name), [*known.curves, *known.numbers])
        raise OptionError(f"{name!r} is no number or curve of the model. {advice}")
    seen = known.curves[name].values if name in known.curves else known.numbers[name]
    low, middle, high = np.nanquantile(seen, [0.01, 0.5, 0.99])
    reference = middle if reference is None else check_points("reference", reference)[0]
    members = _some_rows(state, _ROWS // 2)
    rows, weights = of_population(state, known[members]), state.data.weights[members]
    points = np.union1d(np.linspace(low, high, _EXPOSURES), reference)
    each = [
        averaged(state, with_value(rows, name, x), weights / weights.sum(), asked) for x in points
    ]
    start = each[np.searchsorted(points, reference)]
    result = xr.concat([asked.summary(state, asked.of(own, start)) for own in each], "value")
    values = xr.Variable("value", points, naming(state.data, name))
    return result.assign_coords(value=values).assign_attrs(reference=reference)
