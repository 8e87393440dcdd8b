"""Choose the terms of log σ, and which of its numbers may bend."""

from dataclasses import replace

import numpy as np

from bayes_cq.plan.choices import Choice
from bayes_cq.plan.residuals import QuickRegression
from bayes_cq.specification.formula import TermSpec
from bayes_cq.support.arrays import Array, consecutive
from bayes_cq.support.ridge import ridge_regression
from bayes_cq.support.wording import listing
from bayes_cq.terms.from_formula import TermBuilder
from bayes_cq.terms.line_with_bend import LineWithBend
from bayes_cq.terms.term import Term

# The prior removes a needless bend, but each costs time. So there are at most this many, or one
# for each so many subjects.
_MOST_BENDS, _SUBJECTS_PER_BEND = 10, 100
# In standard errors. A power that shows less clearly than this is taken as zero.
_CLEAR = 2.0


def plan_spread(
    builder: TermBuilder, terms: tuple[Term, ...], regression: QuickRegression
) -> tuple[tuple[Term, ...], list[Choice]]:
    """``terms`` are the formula's own."""
    specs, weights = builder.formula.spread, builder.data.weights
    found = {spec.label: as_written(spec, specs, terms, builder) for spec in specs}
    bends = {
        label: LineWithBend.of(found[label].factors[0], builder.recovered, weights, builder.stretch)
        for label in (spec.label for spec in specs if _may_bend(spec, builder))
    }
    reason, most = "The prior removes any that is not needed.", weights.sum() / _SUBJECTS_PER_BEND
    if limited := len(bends) > (most := max(_MOST_BENDS, int(most))):
        sizes = np.log(abs(regression.of(builder.response).errors) + 0.1)

        def left_over(label: str) -> float:
            columns = [np.ones((len(sizes), 1)), bends[label].columns(builder.recovered)]
            return float(weights @ ridge_regression(columns, weights, sizes).residuals ** 2)

        reason = f"Of {len(bends)} numbers, these show the most sign of one."
        bends = {label: bends[label] for label in sorted(bends, key=left_over)[:most]}
    found |= {label: replace(found[label], factors=(bend,)) for label, bend in bends.items()}
    choice = Choice("bends in the spread", listing(bends, 12), reason, 'spread="s(x)"', limited)
    return tuple(found.values()), [choice] if bends else []


def choose_power(
    terms: tuple[Term, ...], regression: QuickRegression, positions: Array
) -> tuple[float, list[Choice]]:
    """The power of the spread that its terms add up to, by Tukey's test of non-additivity.

    Where the spread follows the location, as for most amounts, that is the spread itself.
    """
    sides = [regression.sides[term.label] for term in terms if term.label in regression.sides]
    if len(sides) < 2:
        return 0.0, []
    weights, ones = regression.weights, np.ones((len(positions), 1))
    sizes = regression.of(positions).log_sizes
    slopes = ridge_regression([ones, *sides], weights, sizes).coefficients[1:]
    places = consecutive([side.shape[1] for side in sides])
    parts = np.column_stack([side @ slopes[at] for side, at in zip(sides, places, strict=True)])
    parts -= np.average(parts, axis=0, weights=weights)
    # The second order of log(1 + power · sum) / power, less what each term's own bend can follow.
    products = (np.sum(parts**2, axis=1) - parts.sum(axis=1) ** 2) / 2
    left, products = (
        ridge_regression([ones, parts, parts**2], weights, each).residuals
        for each in (sizes, products)
    )
    score, information = weights @ (left * products), weights @ products**2
    chance = _CLEAR**2 * information * np.average(left**2, weights=weights)
    if score <= 0 or score**2 <= chance:
        return 0.0, []
    power = min(float(score / information * (1 - chance / score**2)), 1.0)
    reason = (
        "The terms add to the spread, rather than multiply it, as when it follows the location."
    )
    return power, [Choice("power of the spread", f"{power:.2g}", reason, "spread=")]


def as_written(
    spec: TermSpec, beside: tuple[TermSpec, ...], terms: tuple[Term, ...], builder: TermBuilder
) -> Term:
    """A term of the spread or the tails, which also have those ``beside`` it."""
    # A covariate keeps one row in tables, whether or not the formula wraps it in const().
    formula = builder.formula
    label = next((term for term in formula.terms if term.key == spec.key), spec).label
    if beside == formula.usual_spread:
        return replace(next(term for term in terms if term.label == label), y_basis=None)
    return builder.scaled(Term(label, builder.factors(spec, beside), None), {})


def _may_bend(spec: TermSpec, builder: TermBuilder) -> bool:
    """Whether the term is one number with room for a bend, which no other term gives it."""
    factor, *others = spec.factors
    if others or factor.kind or builder.data.role_of(factor) != "number":
        return False
    alone = [t for t in builder.formula.spread if {f.name for f in t.factors} == {factor.name}]
    return len(alone) == 1 and len(np.unique(builder.recovered.numbers[factor.name])) > 2
