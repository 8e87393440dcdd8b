"""Choose which terms' plain effects are drawn toward zero, and how far many terms narrow priors."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from bayes_cq.plan.choices import AS_ASKED, Choice
from bayes_cq.specification.specification import Specification
from bayes_cq.support.wording import listing
from bayes_cq.terms.random_intercept import grouping_of
from bayes_cq.terms.term import Term

# With more terms than this, each is the less likely to matter. At a fixed scale, what hundreds of
# useless terms pick up by chance would add up, and the fit would follow the noise.
_FEW_TERMS = 10
# No plain effect has a root mean square much above the responses' deviation, which is 1.8 logits
# times their precision. At full size its prior has a scale of this many: it moves no estimate that
# the data inform, and keeps one finite under separation.
_FULL_SIZE = 4.0
# Times √columns / ⁴√n. The prior of many columns would otherwise widen the errors to hold them.
_IF_MANY = 10.0


class Shrinkage(NamedTuple):
    #: The labels whose plain effect has a σ of its own, and those of them whose σ may be small.
    scaled: frozenset[str]
    shrunk: frozenset[str]
    #: By label, what the number of terms multiplies the scales of its hyperpriors by.
    narrowing: Mapping[str, float]
    #: The labels whose clear effect on one tail is given its full size.
    full_tails: frozenset[str]
    #: The responses' deviation over the errors'.
    precision: float

    def full_size(self, columns: int, subjects: float) -> float:
        """The scale of a plain effect."""
        return self.precision * max(_FULL_SIZE, _IF_MANY * columns**0.5 / subjects**0.25)


def plan_shrinkage(
    specification: Specification,
    terms: tuple[Term, ...],
    others: tuple[Term, ...],
    labels: set[str],
    precision: float,
) -> tuple[Shrinkage, list[Choice]]:
    """``terms`` are those of η, ``others`` any integrated ones, and ``labels`` all there are."""
    prior, dotted = specification.prior, set(specification._dotted)
    # A slope that varies by group is known as poorly as groups are few, and is what is asked for.
    varied = {f.name for t in (*terms, *others) if grouping_of(t) for f in t.factors}
    # A curve's bends could stand in for its level and trend, if those were shrunk.
    plain = [t.label for t in terms if {f.name for f in t.factors} - varied and not t.reads_curve]
    scaled = [t.label for t in terms] if prior.shrink and not prior._is_flat else []
    plain = [label for label in plain if label in scaled]
    known = {t.label for t in terms if any(f.name in prior.effects for f in t.factors)}
    shrunk = [x for x in plain if (prior.shrink is True or x in dotted) and x not in known]
    # So columns that the dot brings never narrow the priors of a term that was named.
    named = labels - dotted if prior.shrink == "auto" else labels
    narrowing = {
        label: min(_FEW_TERMS / max(len(named if label in named else labels) - 1, 1), 1.0)
        for label in labels
    }
    full = frozenset(() if prior.select or prior.shrink is True else named.difference(prior.terms))
    found = Shrinkage(frozenset(scaled), frozenset(shrunk), narrowing, full, precision)
    return found, list(_choices(prior.shrink, shrunk, min(narrowing.values())))


def _choices(shrink: str | bool, shrunk: list[str], narrowing: float) -> Iterator[Choice]:
    reason = AS_ASKED if shrink != "auto" else "A term that is named is estimated at full size."
    if shrunk:
        why = (
            "That was asked for." if shrink is True else "They come from the dot, and not by name."
        )
        reason = f"Unclear effects of these terms are drawn toward zero. {why}"
    yield Choice(
        "shrunk terms", listing(shrunk, 12) or "none", reason, "Prior(shrink=)", bool(shrunk)
    )
    if narrowing < 1:
        reason = f"With over {_FEW_TERMS} terms, each is the less likely to matter."
        yield Choice("scale of the priors", f"times {narrowing:.2g}", reason, "Prior(terms=)")
