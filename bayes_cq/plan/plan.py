"""Turn a specification and the training rows into a plan."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.gaussian import CurveModel
from bayes_cq.data.observations import Observations
from bayes_cq.plan.choices import AS_ASKED, Choice, Departure
from bayes_cq.plan.curves import plan_curves
from bayes_cq.plan.dependence import Dependence, plan_dependence
from bayes_cq.plan.grid import GridPlanner
from bayes_cq.plan.likelihood import censoring_choices, choose_likelihood, choose_rate
from bayes_cq.plan.residuals import QuickRegression
from bayes_cq.plan.shrinkage import Shrinkage, plan_shrinkage
from bayes_cq.plan.spread import choose_power, plan_spread
from bayes_cq.plan.tails import plan_tails
from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.specification.formula import Formula
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataWarning, warn
from bayes_cq.support.wording import listing
from bayes_cq.terms.from_formula import TermBuilder
from bayes_cq.terms.index import Index
from bayes_cq.terms.random_intercept import grouping_of
from bayes_cq.terms.smooth import Smooth
from bayes_cq.terms.tails import TailTerm
from bayes_cq.terms.term import Term

# A rise of η over the whole grid: about a tenth of the least that is usual.
_KNEE = 1.0
# A guessed period that falls a little short of one of these probably lacks some of its cycle.
_USUAL_PERIODS = (2 * np.pi, 7, 12, 24, 52, 360, 365)
_LITERAL = "A fixed learning rate or a flat prior asks for the paper's additive model."


@dataclass(frozen=True, eq=False)
class Plan:
    """What is to be fitted. The terms' functions of y still lie on [0, 1]."""

    thresholds: Thresholds
    curve_models: Mapping[str, CurveModel]
    recovered: Covariates
    #: The terms of η, those of them whose groups are integrated out, and those of the form.
    terms: tuple[Term, ...]
    group_terms: tuple[Term, ...]
    spread_terms: tuple[Term, ...]
    tail_terms: tuple[TailTerm, ...]
    #: The covariate side of each of ``terms``, which `build_design` takes away.
    sides: dict[str, Array]
    learns_shape: bool
    exact: bool
    #: None if it is to be learned.
    rate: float | None
    choices: tuple[Choice, ...]
    shrinkage: Shrinkage
    dependence: Dependence
    spread_power: float


def make_plan(specification: Specification, data: Observations, departure: Departure) -> Plan:
    formula = specification._parsed
    grid = GridPlanner(specification, data, departure.forced.get("axis"))
    curve_models, rough, of_curves = plan_curves(formula, data, grid.positions, departure.forced)
    likelihood = choose_likelihood(specification, data, grid.thresholds.values, bool(rough))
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
    power, of_power = choose_power(spread_terms, regression, grid.positions)
    shape = _choose_shape(specification, bool(rough))
    spread = _spread_choice(specification, spread_terms)
    tail_terms, tails = plan_tails(specification, builder, terms, regression, shape, exact)
    choices = [*grid.choices(), likelihood, *of_rate, spread, *of_bends, *of_power]
    choices += [shape, tails, *of_curves]
    every = (*terms, *group_terms, *spread_terms, *(tail.term for tail in tail_terms))
    inner = (t for term in terms for f in term.factors if isinstance(f, Index) for t in f.terms)
    labels = {term.label for term in (*every, *inner)}
    shrinkage, of_shrinkage = plan_shrinkage(
        specification, terms, group_terms, labels, regression.precision(grid.positions)
    )
    dependence, of_rows = plan_dependence(
        formula,
        (*terms, *group_terms),
        data,
        lambda: regression.of(grid.positions).errors,
        exact or rate is None,
    )
    choices += [*of_shrinkage, *of_rows, *_lag_choices(data), *_group_choices(terms, group_terms)]
    if wide := [term.label for term in terms if builder.is_too_wide(term)]:
        reason = "Each level has too few rows to show more than a shift and a spread."
        choices.append(Choice("constant along y", listing(wide), reason, "Prior(terms=)", True))
    knee = _KNEE / float(np.ptp(grid.thresholds.positions)) if exact else None
    return Plan(
        replace(grid.thresholds, knee=knee, margins=grid.margins if rate is None else np.empty(0)),
        curve_models,
        recovered,
        terms,
        group_terms,
        spread_terms,
        tail_terms,
        sides,
        shape.value == "learned",
        exact,
        rate,
        (*choices, *censoring_choices(data), *_of_smooths(formula, terms, recovered)),
        shrinkage,
        dependence,
        power,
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


def _lag_choices(data: Observations) -> Iterator[Choice]:
    if (timeline := data.timeline) is None or not timeline.lags:
        return
    early = np.any([timeline.lagged(name)[1] for name in timeline.lags], axis=0)
    value = f"in {timeline.unit}" if timeline.unit != "steps" else f"in steps of {timeline.step:g}"
    reason = (
        f"{early.sum()} rows at the start of a series have no full history, and only supply lags."
    )
    yield Choice("lags", value, reason, "lag=", True)


def _group_choices(terms: tuple[Term, ...], integrated: tuple[Term, ...]) -> Iterator[Choice]:
    if integrated and any(map(grouping_of, terms)):
        reason = "It has correlated effects, or else the most groups. The others are coefficients."
        yield Choice(
            "integrated out", " + ".join(t.label for t in integrated), reason, "(1 + x | g)"
        )


def _of_smooths(
    formula: Formula, terms: tuple[Term, ...], recovered: Covariates
) -> Iterator[Choice]:
    smooths = {f.name: f for term in terms for f in term.factors if isinstance(f, Smooth)}
    for name, smooth in smooths.items():
        if any(f.name == name and f.options.get("cyclic") is True for f in formula.factors):
            yield _period_choice(name, terms)
        if (count := smooth.limited_to(recovered)) is not None:
            reason = f"{name} takes only {count} values."
            yield Choice(f"basis of {name}", f"{count} functions", reason, f"s({name}, k=)")


def _period_choice(name: str, terms: tuple[Term, ...]) -> Choice:
    own = (f for term in terms for f in term.factors if isinstance(f, Smooth) and f.name == name)
    basis = next(smooth.basis for smooth in own if smooth.is_cyclic)
    period, argument = basis.upper - basis.lower, f"s({name}, cyclic=)"
    reason = (
        f"It is guessed from the data, so {basis.upper:g} counts as the same as {basis.lower:g}."
    )
    missed = [usual for usual in _USUAL_PERIODS if 0.7 * usual < period < usual]
    if missed and not np.isclose(period, _USUAL_PERIODS, rtol=0.02).any():
        warn(
            f"The period of {name!r} is taken as {period:g}. {reason} If the data lack the end of "
            f"the cycle, give its length, as in s({name}, cyclic={missed[0]:g}).",
            DataWarning,
        )
    return Choice(f"period of {name}", f"{period:g}", reason, argument, True)
