"""Say in plain words what a fit's terms are and what its tests found."""

from collections.abc import Mapping, Sequence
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
    #: Over τ; and the effect on a low quantile less that on the median.
    result: xr.Dataset
    gap: xr.Dataset

    def lines(self, levels: Sequence[float]) -> list[Any]:
        return list(self.result.sel(tau=list(levels)).to_dataframe().itertuples())

    @property
    def clarity(self) -> float:
        """The largest estimate, in widths of its band."""
        return float(
            np.max(abs(self.result.estimate) / (self.result.upper - self.result.lower + 1e-300))
        )


def gap_in_words(data: Observations, effect: MainEffect) -> str:
    """Nothing, unless the effect clearly differs between low and middle values."""
    gap, name = effect.gap, data.response_name
    if not gap.lower * gap.upper > 0:
        return ""
    unit = f" {data.units[name]}" if name in data.units else ""
    size, *limits = alike(
        [abs(gap.estimate.item()), *sorted(abs(np.array([gap.lower, gap.upper])))]
    )
    return (
        f"With {effect.headline.in_words}, low values {'rise' if gap.lower > 0 else 'fall'} by "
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


def findings_in_words(
    data: Observations, effects: list[MainEffect], times: Mapping[str, str]
) -> list[str]:
    """The clearest few of ``effects``, each on a low, a middle and a high quantile."""
    changes = [(e.headline.in_words, e.lines((0.1, 0.5, 0.9))) for e in effects]
    gaps = {effect.headline.in_words: gap_in_words(data, effect) for effect in effects}
    name = data.response_name
    unit = f" {data.units[name]}" if name in data.units else ""
    clear = [
        (words, lines) for words, lines in changes if any(x.lower * x.upper > 0 for x in lines)
    ]
    clear.sort(
        key=lambda change: -max(abs(x.estimate) / (x.upper - x.lower + 1e-300) for x in change[1])
    )
    found = []
    for words, (low, middle, high) in clear[:_MOST_FINDINGS]:
        estimate, lower, upper = alike([low.estimate, low.lower, low.upper], signed=True)
        others = [alike([x.estimate, x.lower, x.upper], signed=True)[0] for x in (middle, high)]
        found.append(
            f"With {words}, low values of {name} change by {estimate}{unit} (90% band {lower} to "
            f"{upper}), middle values by {others[0]} and high values by {others[1]}."
        )
        if gaps[words]:
            found.append(f"That effect is not the same for all. {gaps[words]}")
    found += [
        f"For low values of {name}, {curve} matters most clearly around {when}."
        for curve, when in times.items()
    ]
    if unclear := [words for words, _ in changes if words not in dict(clear)]:
        rest = " and others" * (len(unclear) > _MOST_FINDINGS)
        found.append(
            f"On average, the direction is unclear for {'; '.join(unclear[:_MOST_FINDINGS])}{rest}."
        )
    return found


def bands_in_words(slope: xr.Dataset) -> str:
    """Where a spectrum matters: the clearest few stretches in which the median's band clears 0."""
    middle, name, response = slope.sel(tau=0.5), slope.attrs["covariate"], slope.attrs["response"]
    t, clarity = (
        middle.t.to_numpy(),
        (2 * middle.estimate / (middle.upper - middle.lower)).to_numpy(),
    )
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
