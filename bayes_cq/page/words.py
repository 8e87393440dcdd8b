"""Say in plain words what a fit's terms are and what its tests found."""

import pandas as pd

from bayes_cq.design.design import Design
from bayes_cq.design.terms.categorical import Categorical
from bayes_cq.design.terms.functional import Functional
from bayes_cq.design.terms.random_intercept import RandomIntercept
from bayes_cq.design.terms.scalar import Scalar
from bayes_cq.design.terms.smooth import Smooth
from bayes_cq.design.terms.smooth_functional import SmoothFunctional
from bayes_cq.design.terms.term import Term

_FACTORS: dict[type, str] = {
    Scalar: "{}",
    Categorical: "the category of {}",
    Smooth: "{}, with an effect that may bend",
    Functional: "the whole {} curve, where some stretches may matter more than others",
    SmoothFunctional: "the whole {} curve, where both high and low values may matter",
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
