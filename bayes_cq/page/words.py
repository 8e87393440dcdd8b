"""Say in plain words what a fit's terms are and what its tests found."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.curves.groups import grouped_terms
from bayes_cq.results.quantiles.group_spread import group_spread
from bayes_cq.results.quantiles.tables import Headline
from bayes_cq.support.arrays import Array
from bayes_cq.support.wording import alike
from bayes_cq.terms.categorical import Categorical
from bayes_cq.terms.functional import Functional
from bayes_cq.terms.index import Index
from bayes_cq.terms.random_intercept import RandomIntercept
from bayes_cq.terms.rough_functional import RoughFunctional
from bayes_cq.terms.scalar import Scalar
from bayes_cq.terms.smooth import Smooth
from bayes_cq.terms.smooth_functional import SmoothFunctional
from bayes_cq.terms.term import Term

_MOST_FINDINGS = 4
_FACTORS: dict[type, str] = {
    Scalar: "{}",
    Categorical: "the category of {}",
    Smooth: "{}, with an effect that may bend",
    Functional: "the whole {} curve, where some stretches may matter more than others",
    SmoothFunctional: "the whole {} curve, where both high and low values may matter",
    RoughFunctional: "the whole {} curve, where narrow stretches matter",
    Index: "one score that is a weighted sum of {}, with an effect that may bend",
    RandomIntercept: "a separate shift for each {}",
}


class MainEffect(NamedTuple):
    headline: Headline
    #: Its effect on a low, a middle and a high quantile, or on each grade's chance.
    lines: list[Any]
    #: That on the low quantile less that on the median; None for grades.
    gap: xr.Dataset | None


def gap_in_words(data: Observations, effect: MainEffect) -> str:
    """Nothing, unless the effect clearly differs between low and middle values."""
    gap, name = effect.gap, data.response_name
    if gap is None or not gap.lower * gap.upper > 0:
        return ""
    unit = f" {data.units[name]}" if name in data.units else ""
    way = "rise" if gap.lower > 0 else "fall"
    size, *limits = alike(
        [abs(gap.estimate.item()), *sorted(abs(np.array([gap.lower, gap.upper])))]
    )
    return (
        f"With {effect.headline.change.in_words}, low values {way} by "
        f"{size}{unit} relative to middle ones (90% band {limits[0]} to {limits[1]})."
    )


def p_in_words(p: float) -> str:
    return f"{p:.3f}" if not p < 0.001 else f"{p:.0e}" if p >= 1e-12 else "below 1e-12"


def term_in_words(term: Term, design: Design) -> str:
    if len(term.factors) > 1:
        names = " and ".join(factor.name for factor in term.factors)
        what = f"{names} together, so that the effect of one depends on the other"
    else:
        what = _FACTORS.get(type(term.factors[0]), "{}").format(term.factors[0].name)
    how = "It moves low and high values alike."
    if term.label not in {other.label for other in design.formula_terms}:
        how = "It may change the spread only."
    elif term.label in design.tail_slices:
        how = "It may change the level, the spread, or one tail alone."
    elif term.y_basis or term.label in design.spread_slices:
        how = "It may change the spread as well as the level."
    return f"{what}. {how}"


def evidence_in_words(test: pd.Series) -> str:
    if test.p_null > 0.05:
        return "No clear evidence of an effect; that does not show that there is none."
    strength = "Strong evidence" if test.p_null <= 0.01 else "Evidence"
    unequal = ", and that it differs between low and high values" if test.p_constant <= 0.05 else ""
    if test.p_spread <= 0.05:
        unequal = ", and that it changes the spread"
    if test.p_tails <= 0.05:
        unequal = ", and that it moves one tail more than the other"
    return f"{strength} of an effect{unequal}."


def number(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return (
        (f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}")
        .replace("-", "−")
        .replace("inf", "∞")
    )


def findings_in_words(data: Observations, effects: list[MainEffect]) -> list[str]:
    """The clearest few of ``effects``."""
    name, found = data.response_name, []
    unit = f" {data.units[name]}" if name in data.units else ""
    is_clear = [any(x.lower * x.upper > 0 for x in effect.lines) for effect in effects]
    clear = sorted(compress(effects, is_clear), key=lambda effect: -effect.headline.clarity)
    for effect in clear[:_MOST_FINDINGS]:
        words, scale = effect.headline.change.in_words, 100 if data.grades else 1
        each = [
            alike([scale * v for v in (x.estimate, x.lower, x.upper)], signed=True)
            for x in effect.lines
        ]
        if data.grades:
            parts = [
                f"{grade} by {x[0]} ({x[1]} to {x[2]})"
                for grade, x in zip(data.grades, each, strict=True)
            ]
            found.append(
                f"With {words}, the chances of {name} change, in percentage points with "
                f"90% bands: {'; '.join(parts)}."
            )
            continue
        (estimate, lower, upper), middle, high = each
        found.append(
            f"With {words}, low values of {name} change by {estimate}{unit} (90% band {lower} to "
            f"{upper}), middle values by {middle[0]} and high values by {high[0]}."
        )
        if gap := gap_in_words(data, effect):
            found.append(f"That effect is not the same for all. {gap}")
    if unclear := [e.headline.change.in_words for e in compress(effects, np.logical_not(is_clear))]:
        rest = " and others" * (len(unclear) > _MOST_FINDINGS)
        found.append(
            f"On average, the direction is unclear for {'; '.join(unclear[:_MOST_FINDINGS])}{rest}."
        )
    return found


def when_in_words(slope: xr.Dataset, draws: Array) -> list[str]:
    """Where each draw of the lowest level's effect is strongest, if that is clear anywhere."""
    low, name, response = slope.isel(tau=0), slope.attrs["covariate"], slope.attrs["response"]
    if (clearance := np.fmax(low.lower.to_numpy(), -low.upper.to_numpy())).max() <= 0:
        return []
    t, sign = low.t.to_numpy(), np.sign(low.estimate.to_numpy()[clearance.argmax()])
    first, last = np.quantile(
        t[np.argmax(sign * draws[:, 0, 1:], axis=0)], [0.05, 0.95], method="nearest"
    )
    if last - first > np.ptp(t) / 2:
        return [f"The data do not show when {name} matters most for low values of {response}."]
    when = (
        f"at t = {first:.4g}" if first == last else f"somewhere from t = {first:.4g} to {last:.4g}"
    )
    unit = f" {low.t.attrs.get('units', '')}".rstrip()
    return [
        f"For low values of {response}, {name} matters most {when}{unit}, with 90% probability."
    ]


def bands_in_words(slope: xr.Dataset) -> str:
    """Where a spectrum matters: the clearest few stretches in which the median's band clears 0."""
    middle, name, response = slope.sel(tau=0.5), slope.attrs["covariate"], slope.attrs["response"]
    t = middle.t.to_numpy()
    clarity = (2 * middle.estimate / (middle.upper - middle.lower)).to_numpy()
    signs = np.sign(clarity) * (middle.lower * middle.upper > 0).to_numpy()
    runs = [
        run
        for run in np.split(np.arange(len(t)), np.flatnonzero(np.diff(signs)) + 1)
        if signs[run[0]]
    ]
    if not runs:
        return f"No single stretch of {name} stands out, though the whole curve may matter."
    runs = sorted(sorted(runs, key=lambda run: -abs(clarity[run]).max())[:_MOST_FINDINGS], key=min)
    unit, parts = f" {middle.t.attrs.get('units', '')}".rstrip(), []
    for run in runs:
        ends = " to ".join(dict.fromkeys(f"{end:.5g}" for end in t[run[[0, -1]]]))
        parts.append(f"{ends}{unit} ({'more' if signs[run[0]] > 0 else 'less'} {response})")
    return f"Beside the rest of {name}, higher readings matter most clearly at {', '.join(parts)}."


def groups_in_words(state: FitState) -> list[str]:
    shifts = [term for term in grouped_terms(state) if len(term.factors) == 1]
    if not shifts:
        return []
    spread, name, found = group_spread(state, 0.9), state.data.response_name, []
    unit = f" {state.data.units[name]}" if name in state.data.units else ""
    for term in shifts:
        own = spread.sel(term=term.label)
        sd, lower, upper, within = alike(
            [own[key].item() for key in ("estimate", "lower", "upper", "within")]
        )
        found.append(
            f"From one {term.factors[0].name} to another, {name} has a standard deviation of "
            f"{sd}{unit} (90% band {lower} to {upper}); within one it has {within}."
        )
    return found
