"""Choose the terms whose effect on the spread may differ between quantile levels."""

import numpy as np
from scipy.special import chdtrc

from bayes_cq.plan.choices import AS_ASKED, Choice
from bayes_cq.plan.residuals import QuickRegression, error_ranks
from bayes_cq.plan.spread import as_written
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arrays import Array
from bayes_cq.terms.from_formula import TermBuilder
from bayes_cq.terms.tails import TailTerm
from bayes_cq.terms.term import Term

# The prior removes what is not needed, but each column costs time. So "auto" gives the tails at
# most this many, or one for each so many subjects up to the last figure.
_FEW_COLUMNS, _SUBJECTS_PER_COLUMN, _MOST_COLUMNS = 16, 100, 60
# With fewer subjects than this for each of a term's columns, as in blocks, it shows no tail.
# The exact likelihood needs more: it bends a tail to single rows, which unsettles the shift.
_LEAST_SUBJECTS, _LEAST_IF_EXACT = 15, 50


def plan_tails(
    specification: Specification,
    builder: TermBuilder,
    terms: tuple[Term, ...],
    regression: QuickRegression,
    shape: Choice,
    exact: bool,
) -> tuple[tuple[TailTerm, ...], Choice]:
    """``terms`` are the formula's own. The result is in the order of its labels."""
    formula, weights, asked = builder.formula, builder.data.weights, specification.tails != "auto"
    specs = formula.spread
    reason = "Each term of the spread may stretch one tail more than another."
    if asked:
        specs, reason = formula.tails, AS_ASKED
    elif shape.value == "fixed":
        specs, reason = (), "The shape is fixed, so no term changes it."
    sides = {}
    for spec in specs:
        term = as_written(spec, specs, terms, builder)
        side = term.covariate_side(builder.recovered)
        tail = TailTerm.of(term, side, weights)
        sides[tail] = tail.columns(side)
    room = int(np.clip(weights.sum() / _SUBJECTS_PER_COLUMN, _FEW_COLUMNS, _MOST_COLUMNS))
    least = _LEAST_IF_EXACT if exact else _LEAST_SUBJECTS
    found = [tail for tail in sides if asked or tail.width * least <= weights.sum()]
    if len(found) < len(sides):
        reason = f"A term needs {least} rows for each of its columns to show a tail."
    if limited := not asked and sum(tail.width for tail in found) > room:
        errors = regression.of(builder.response).errors
        signs = {tail: _p_of_no_sign(sides[tail], errors, weights) for tail in found}
        found = []
        for tail in sorted(signs, key=lambda t: (t.label in specification._dotted, signs[t])):
            if tail.width + sum(other.width for other in found) <= room:
                found.append(tail)
        reason = (
            f"Of {len(sides)} terms, these show the most sign of one and fit in {room} columns."
        )
    value = " + ".join(tail.term.bare_label for tail in sides if tail in found) or "none"
    found.sort(key=lambda tail: tail.label)
    return tuple(found), Choice("tails", value, reason, "tails=", limited)


def _p_of_no_sign(side: Array, errors: Array, weights: Array) -> float:
    """A rank test of whether the errors' skew follows the columns."""
    level = 2 * error_ranks(errors, weights) - 1
    # Legendre's cubic, which a shift and a change of spread leave nearly alone.
    skew, root = 7**0.5 * (5 * level**3 - 3 * level) / 2, np.sqrt(weights)
    columns = root[:, None] * side
    explained = columns @ np.linalg.lstsq(columns, root * skew)[0]
    return float(chdtrc(side.shape[1], explained @ explained))
