"""Turn a specification and the training rows into a plan."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.gaussian import CurveModel
from bayes_cq.data.observations import Observations
from bayes_cq.plan.choices import AS_ASKED, Choice, Departure
from bayes_cq.plan.curves import plan_curves
from bayes_cq.plan.grid import GridPlanner
from bayes_cq.plan.likelihood import censoring_choices, choose_likelihood, choose_rate
from bayes_cq.plan.residuals import QuickRegression
from bayes_cq.plan.spread import plan_spread
from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arrays import Array
from bayes_cq.terms.from_formula import TermBuilder
from bayes_cq.terms.smooth import Smooth
from bayes_cq.terms.term import Term

# A rise of η over the whole grid: about a tenth of the least that is usual.
_KNEE = 1.0
_LITERAL = "A fixed learning rate or a flat prior asks for the paper's additive model."


@dataclass(frozen=True, eq=False)
class Plan:
    """What is to be fitted. The terms' functions of y still lie on [0, 1]."""

    thresholds: Thresholds
    curve_models: Mapping[str, CurveModel]
    recovered: Covariates
    #: The terms of η, those of them whose groups are integrated out, and those of log σ.
    terms: tuple[Term, ...]
    group_terms: tuple[Term, ...]
    spread_terms: tuple[Term, ...]
    #: The covariate side of each of ``terms``, which `build_design` takes away.
    sides: dict[str, Array]
    learns_shape: bool
    exact: bool
    #: None if it is to be learned.
    rate: float | None
    choices: tuple[Choice, ...]


def make_plan(specification: Specification, data: Observations, departure: Departure) -> Plan:
    formula = specification._parsed
    grid = GridPlanner(specification, data, departure.forced.get("axis"))
    curve_models, rough, of_curves = plan_curves(formula, data, grid.positions, departure.forced)
    likelihood = choose_likelihood(specification, data, bool(rough))
    exact = likelihood.value == "exact"
    rate, of_rate = choose_rate(specification, data, exact)

    recovered = data.covariates.recovered(curve_models)
    builder = TermBuilder(specification, data, recovered, grid.positions, rough, departure.stretch)
    terms, group_terms, sides = builder.terms(integrates=exact)
    regression = QuickRegression(formula, sides, data.weights)
    # What a rough effect or an index leaves over is beyond a quick regression.
    if not (rough or any(term.is_index for term in formula.terms)):
        grid.allow_for_covariates(regression)
    spread_terms, of_bends = plan_spread(builder, terms, regression)
    shape = _choose_shape(specification, bool(rough))
    spread = _spread_choice(specification, spread_terms)
    choices = [*grid.choices(), likelihood, *of_rate, spread, *of_bends, shape, *of_curves]
    knee = _KNEE / float(np.ptp(grid.thresholds.positions)) if exact else None
    return Plan(
        replace(grid.thresholds, knee=knee, margins=grid.margins if rate is None else np.empty(0)),
        curve_models,
        recovered,
        terms,
        group_terms,
        spread_terms,
        sides,
        shape.value == "learned",
        exact,
        rate,
        (*choices, *censoring_choices(data), *_smaller_bases(terms, recovered)),
    )


def _choose_shape(specification: Specification, rough: bool) -> Choice:
    value, reason, unusual = "learned", "The errors may be skewed, or have long tails.", False
    if not specification._parsed.factors:
        value, reason = "fixed", "With no covariate, the intercept can take any shape by itself."
    elif specification.shape != "auto":
        value, reason = specification.shape, AS_ASKED
    elif specification._is_literal:
        value, reason, unusual = "fixed", _LITERAL, True
    elif rough:
        value, reason = "fixed", "A rough effect leaves too little of the errors to show a shape."
        unusual = True
    return Choice("shape", value, reason, "shape=", unusual)


def _spread_choice(specification: Specification, terms: tuple[Term, ...]) -> Choice:
    value, asked = " + ".join(t.bare_label for t in terms) or "none", specification.spread != "auto"
    if specification._is_literal and not asked:
        return Choice(
            "spread", value, _LITERAL, "spread=", bool(specification._parsed.usual_spread)
        )
    reason = "Each term may change the spread, unless it is const(), re() or an index."
    return Choice("spread", value, AS_ASKED if asked else reason, "spread=")


def _smaller_bases(terms: tuple[Term, ...], recovered: Covariates) -> Iterator[Choice]:
    smooths = {f.name: f for term in terms for f in term.factors if isinstance(f, Smooth)}
    for name, smooth in smooths.items():
        if (count := smooth.limited_to(recovered)) is not None:
            reason = f"{name} takes only {count} values."
            yield Choice(f"basis of {name}", f"{count} functions", reason, f"s({name}, k=)")
