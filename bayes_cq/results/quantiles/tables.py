"""What a paper reports: each covariate's effect, all pairs of levels, an exposure's curve."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.tables.times import DAYS
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import check_options, depths, naming, rank_band
from bayes_cq.results.quantiles.changes import Change, change_of, check_covariate, with_value
from bayes_cq.results.quantiles.contrasts import Comparison, flagged
from bayes_cq.results.quantiles.distribution import check_points, check_tau
from bayes_cq.results.quantiles.population import Population
from bayes_cq.results.quantiles.quantities import Quantity, Values
from bayes_cq.support.arguments import check_name
from bayes_cq.support.arrays import deviation
from bayes_cq.support.errors import OptionError
from bayes_cq.terms.base import Factor
from bayes_cq.terms.rough_functional import RoughFunctional

_MOST_PAIRED, _CURVE_POINTS, _EXPOSURES = 30, 60, 25
# An effect changes sign if its lesser way is this share of the greater, and so many errors clear.
_TURN, _CLEAR = 0.25, 3.0
_HALF = Comparison(Quantity("quantile", np.array([0.5])))


class Headline(NamedTuple):
    """A change in one covariate that suits it, and its effect."""

    name: str
    change: Change
    #: What is added, if that is the change.
    step: float | None
    values: Values
    result: xr.Dataset

    @property
    def clarity(self) -> float:
        """The largest estimate, in widths of its band."""
        result = self.result
        return float(np.max(abs(result.estimate) / (result.upper - result.lower + 1e-300)))


def usual_comparison(
    state: FitState, tau: Any, usual: Any = (0.1, 0.5, 0.9), level: float = 0.9
) -> Comparison:
    """Without ``tau``: the ``usual`` levels, or the chances of an ordered response's grades."""
    check_options(level)
    if tau is None and (grades := state.data.grades):
        return Comparison(Quantity("chance", 1.0 + np.arange(len(grades))), level)
    return Comparison(Quantity("quantile", check_tau(usual if tau is None else tau)), level)


def headlines(
    state: FitState, asked: Comparison, given: Any = None, most_levels: float = np.inf
) -> Iterator[Headline]:
    """``given`` is a step, or changes by name. Random terms have none: no group stands for all."""
    data = state.data
    names = [
        n for n in data.names if n not in state.design.group_names or n in data.covariates.numbers
    ]
    if not isinstance(given, Mapping):
        given = {} if given is None else {n: given for n in names if n not in data.levels}
    for name in given:
        check_covariate(data, name)
    for name in names:
        start = None
        for change, step in _changes(state, name, given.get(name), most_levels):
            # Every level is compared with the first.
            start = start or asked.mean(state, change.population, change.before)
            values = asked.of(asked.mean(state, change.population, change.after), start)
            yield Headline(name, change, step, values, flagged(asked.summary(state, values)))


def _changes(
    state: FitState, name: str, given: Any, most_levels: float
) -> Iterator[tuple[Change, float | None]]:
    data, known = state.data, state.data.covariates
    factors = [f for term in state.design.formula_terms for f in term.factors if f.name == name]
    if given is None and name in known.labels and name not in state.design.group_names:
        first, *others = data.levels[name]
        for other in others if len(others) < most_levels else ():
            yield change_of(state, name, (first, other)), None
    elif given is None and any(isinstance(factor, RoughFunctional) for factor in factors):
        yield _of_spectrum(state, name), None
    elif given is None and len(np.unique(known.numbers.get(name, []))) == 2:
        yield change_of(state, name, None), None
    elif (
        given is None
        and name not in known.curves
        and (ends := _turning_points(state, name, factors))
    ):
        low, high = (data.value_in_words(name, end) for end in ends)
        words = f"{name} from its lowest point ({low}) to its highest ({high})"
        yield change_of(state, name, ends)._replace(in_words=words), None
    else:
        if given is None:
            own = (
                known.numbers[name]
                if name in known.numbers
                else np.nanmean(known.curves[name].values, axis=1)
            )
            given = float(f"{deviation(own, data.weights):.1g}")
        change, step = change_of(state, name, given), float(given) if np.ndim(given) == 0 else None
        unit = "days" if data.units.get(name) == DAYS else data.units.get(name, "")
        words = f"{change.in_words} {unit if step else ''}".strip()
        yield (
            change._replace(in_words=words + " along the whole curve" * (name in known.curves)),
            step,
        )


def _typical(state: FitState, copies: int) -> Covariates:
    one = Population.of(state, cells=1)
    return one.rows[np.full(copies, one.standing.argmax())]


def _turning_points(
    state: FitState, name: str, factors: list[Factor]
) -> tuple[float, float] | None:
    """Where the median is lowest and highest, for a cycle or an effect that changes sign.

    A step would average the rise with the fall.
    """
    if all(factor.size == 1 for factor in factors):
        return None
    values = np.unique(state.data.covariates.numbers[name])
    values = values[np.unique(np.linspace(0, len(values) - 1, _CURVE_POINTS).astype(int))]
    rows = _typical(state, len(values))
    rows = replace(rows, numbers={**rows.numbers, name: values})
    medians = _HALF.values(state.without_draws(), rows).found[:, 0, 0]
    if name not in state.design.seasons:
        rises = np.triu(medians - medians[:, None])
        lesser = min(rises, -rises, key=np.max)
        if lesser.max() <= _TURN * np.ptp(medians):
            return None
        pair = _HALF.values(state, rows[np.array(np.unravel_index(lesser.argmax(), lesser.shape))])
        if lesser.max() < _CLEAR * np.std(pair.found[1] - pair.found[0]):
            return None
    return values[medians.argmin()], values[medians.argmax()]


def _of_spectrum(state: FitState, name: str) -> Change:
    """A spectrum's level says nothing, so this compares two that were seen."""
    population = Population.of(state)
    curves, alike = population.rows.curves[name], _typical(state, len(population.rows))

    def having(rows: Covariates, places: Any) -> Covariates:
        return replace(
            rows, curves={**rows.curves, name: curves[places + np.zeros(len(rows), int)]}
        )

    medians = _HALF.values(state.without_draws(), having(alike, np.arange(len(alike))))
    order = medians.found[:, 0, 0].argsort()
    high, low = order[np.searchsorted(np.cumsum(population.shares[order]), [0.75, 0.25])]
    words = f"{name} from a curve at the lower quartile of its effect to one at the upper"
    return Change(partial(having, places=high), partial(having, places=low), population, words)


def effect_table(
    state: FitState, asked: Comparison, given: Any = None, most_levels: float = np.inf
) -> pd.DataFrame:
    point = "tau" if asked.quantity.of == "quantile" else "grade"
    columns = ["term", "change", point, "estimate", "lower", "upper", "p_positive", "rows"]
    parts = [
        result.to_dataframe()
        .rename_axis(point)
        .reset_index()
        .assign(term=name, change=change.in_words, rows=change.population.count)
        for name, change, _, _, result in headlines(state, asked, given, most_levels)
    ]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def _at_each(state: FitState, name: str, values: Iterable[Any], asked: Comparison) -> list[Values]:
    population = Population.of(state, by=name)
    return [asked.mean(state, population, partial(with_value, name=name, value=x)) for x in values]


def pairwise(state: FitState, name: str, asked: Comparison) -> pd.DataFrame:
    """At each level τ the bands hold together, by the draws' ranks."""
    each = _at_each(state, name, levels := _levels(state, name), asked)
    pairs = [(a, b) for b, a in combinations(range(len(levels)), 2)]
    parts = zip(*(asked.of(each[a], each[b]) for a, b in pairs), strict=True)
    found, least, most = (np.concatenate(part).swapaxes(0, 1) for part in islice(parts, 3))
    estimate, band = found[..., 0], "simultaneous" if len(pairs) > 1 else "pointwise"
    lower = rank_band(np.fmin(found, least)[..., 1:], asked.level, band)[0]
    upper = rank_band(np.fmax(found, most)[..., 1:], asked.level, band)[1]
    beyond = np.minimum(np.sum(least[..., 1:] <= 0, axis=-1), np.sum(most[..., 1:] >= 0, axis=-1))
    as_far = np.sum(depths(found[..., 1:]) < beyond[..., None], axis=-1)
    p = np.minimum((np.maximum(as_far, 2 * beyond) + 1) / found.shape[-1], 1.0)
    # Past the last draw, Bonferroni's bound takes over.
    scores = abs(estimate) / (np.std(found, axis=-1) + 1e-300)
    p = np.where(beyond > 0, p, np.minimum(p, 2 * len(pairs) * special.ndtr(-scores.clip(0, 20))))
    labels = [(levels[a], levels[b], tau) for a, b in pairs for tau in asked.quantity.points]
    numbers = {
        "estimate": estimate,
        "lower": np.fmin(lower, estimate),
        "upper": np.fmax(upper, estimate),
        "p": p,
    }
    table = pd.DataFrame(labels, columns=["a", "b", "tau"])
    return table.assign(**{key: values.T.ravel() for key, values in numbers.items()})


def _levels(state: FitState, name: str) -> list[Any]:
    known = state.data.covariates
    check_name(name, [*known.labels, *known.numbers], "{} is no category of the model.")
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
    check_name(name, [*known.curves, *known.numbers], "{} is no number or curve of the model.")
    seen = known.curves[name].values if name in known.curves else known.numbers[name]
    low, middle, high = np.nanquantile(seen, [0.01, 0.5, 0.99])
    reference = middle if reference is None else check_points("reference", reference)[0]
    points = np.union1d(np.linspace(low, high, _EXPOSURES), reference)
    each = _at_each(state, name, points, asked)
    start = each[np.searchsorted(points, reference)]
    result = xr.concat([asked.summary(state, asked.of(own, start)) for own in each], "value")
    values = xr.Variable("value", points, naming(state.data, name))
    return result.assign_coords(value=values).assign_attrs(reference=reference)
