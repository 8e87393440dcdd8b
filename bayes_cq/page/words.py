"""Say in plain words what a fit's terms are and what its tests found."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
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


def term_in_words(term: Term, design: Design) -> str:
    if len(term.factors) > 1:
        names = " and ".join(factor.name for factor in term.factors)
        what = f"{names} together, so that the effect of one depends on the other"
    else:
        what = _FACTORS.get(type(term.factors[0]), "{}").format(term.factors[0].name)
    how = "It moves low and high values alike."
    if term.label in design.spread_slices and term.label not in design.slices:
        how = "It may change the spread only."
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
    data: Observations, changes: list[tuple[str, list[Any]]], times: Mapping[str, str]
) -> list[str]:
    """The clearest few of ``changes``, each with its effect on a low, middle and high quantile."""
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
        found.append(
            f"With {words}, low values of {name} change by {_signed(low.estimate)}{unit} (90% "
            f"band {_signed(low.lower)} to {_signed(low.upper)}), middle values by "
            f"{_signed(middle.estimate)} and high values by {_signed(high.estimate)}."
        )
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


def _signed(value: float) -> str:
    return (f"{value:+.2g}" if abs(value) < 10 else f"{value:+,.0f}").replace("-", "−")
