"""The prior precision of the coefficients, Σ λ_j D_j, which is diagonal."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayes_cq.design.design import Design
from bayes_cq.design.form import PER_SIDE
from bayes_cq.plan.shrinkage import Shrinkage
from bayes_cq.specification.hyperpriors import (
    FullSize,
    HalfStudentT,
    Hyperprior,
    forms_of,
    log_hyperprior,
)
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored
from bayes_cq.terms.line_with_bend import BEND
from bayes_cq.terms.term import Term

#: The directions of a term's two λ in the tails.
SIDES = "lower_tail", "upper_tail"
# Stands in for a flat prior: it moves no identified coefficient, and keeps the rest finite.
_FLAT_PRECISION = 1e-10
# Over √n, this is about a tenth of the standard error of a logit effect of unit spread.
_SELECTION_SCALE = 0.2
# Of a term's plain effect, in logits. Its tails are Cauchy's, so a clear effect is left as it is.
_EFFECT_SCALE = 0.5
# The spread widens a distribution about a point within about this many logits of its median.
_PIVOT_DEVIATION = 0.5
# A bend in the spread is expected to be smaller than its trend.
_BEND_SCALE = 0.5
# A fixed precision holds the shape's σ below this. Under a wrong formula the shape would otherwise
# grow without end, and serve with the intercept as a nonlinear effect.
_WIDEST_SHAPE = 0.7
_MANY = 60
# Of Student's distribution, for a plain effect at full size and the baseline's level and slope.
_PLAIN_FREEDOM = 3.0
# Of the log of each end's slope in the shape.
_END_DEVIATION = 0.3


@stored("precision")
@dataclass(frozen=True, eq=False)
class Precision:
    """One row of ``penalties`` for each λ, and ``fixed`` for what has no λ."""

    #: The term and the direction of each λ.
    owners: tuple[tuple[str, str], ...]
    penalties: Array
    fixed: Array
    hyperpriors: tuple[Hyperprior | None, ...]

    @property
    def names(self) -> list[str]:
        return [f"{label}[{direction}]" for label, direction in self.owners]

    @property
    def is_proper(self) -> bool:
        return None not in self.hyperpriors and _FLAT_PRECISION not in self.fixed

    @cached_property
    def rows(self) -> Any:
        """``penalties`` for products. Each reaches one term, so among many they are sparse."""
        return sparse.csr_array(self.penalties) if len(self.penalties) > _MANY else self.penalties

    def diagonal(self, log_lam: Array) -> Array:
        return self.fixed + np.exp(log_lam) @ self.rows

    @cached_property
    def hyper_forms(self) -> Array:
        return forms_of(self.hyperpriors)

    def log_hyperprior(self, log_lam: Array) -> Array:
        """Each hyperprior's log density in log λ, and its first two derivatives."""
        return log_hyperprior(self.hyper_forms, log_lam)


class _Penalty(NamedTuple):
    owner: tuple[str, str]
    place: slice
    diagonal: Array
    hyperprior: Hyperprior | None


def build_precision(
    design: Design, sides: list[Array], weights: Array, prior: Prior, shrinkage: Shrinkage
) -> Precision:
    """Scale each penalty so that λ = 1 gives its part of the term unit mean square."""
    squares = _mean_squares(design, sides, weights)
    found = list(_penalties(design, squares, weights.sum(), prior, shrinkage))
    penalties, scale = np.zeros((len(found), design.size)), prior.unpenalized_scale
    for row, penalty in zip(penalties, found, strict=True):
        row[penalty.place] = penalty.diagonal
    fixed = np.where(penalties.any(axis=0), 0.0, _FLAT_PRECISION if scale is None else scale**-2)
    if design.shape is not None:
        limit = design.shape.penalty / _WIDEST_SHAPE**2
        ends = [_END_DEVIATION**-2] * design.shape.ends.shape[1]
        fixed[design.shape_slice] = np.r_[_PIVOT_DEVIATION**-2, limit, ends]
    fixed[design.correlation_slice] = 1.0
    for row, ((label, direction), *_) in zip(penalties, found, strict=True):
        if direction == "null" and scale and label != design.labels[0]:
            fixed += row / np.count_nonzero(row) / scale**2
        for factor in (f for term in design.terms if term.label == label for f in term.factors):
            fixed += row / factor.widest().get(direction, np.inf) ** 2
    owners, _, _, hyperpriors = zip(*found, strict=True)
    return Precision(owners, penalties, fixed, hyperpriors)


def _mean_squares(design: Design, sides: list[Array], weights: Array) -> Array:
    """Of the column that each coefficient of a term multiplies, over the rows and the grid."""
    squares = [np.einsum("ij,i,ij->j", side, weights, side) / weights.sum() for side in sides]
    return design.by_coefficient(squares)


def _penalties(
    design: Design, mean_squares: Array, subjects: float, prior: Prior, shrinkage: Shrinkage
) -> Iterator[_Penalty]:
    horseshoe = _horseshoe(subjects)
    selected = (
        set(design.labels[1:]).difference(prior.terms, design.inner_slices)
        if prior.select
        else set()
    )
    for label, place in (*design.slices.items(), *design.inner_slices.items()):
        term, crowded = design.term(label), shrinkage.narrowing[label]
        has_scale = label in selected or label in shrinkage.scaled
        for direction, row in _unit_penalties(term, mean_squares[place], has_scale).items():
            hyperprior = prior.terms.get(label, prior.hyperprior)
            if label in selected:
                hyperprior = horseshoe
            # A hyperprior named for the baseline is about its bends, never its level and slope.
            elif direction == "null" and (label not in prior.terms or label == design.labels[0]):
                size = shrinkage.full_size(int(np.count_nonzero(row)), subjects)
                hyperprior = FullSize(_PLAIN_FREEDOM / 2, _PLAIN_FREEDOM * size**2 / 2)
                if label in shrinkage.shrunk:
                    hyperprior = HalfStudentT(_EFFECT_SCALE * crowded)
            elif direction == "y" and term.factors and term is not design.index_term:
                hyperprior = prior._along_y(label, crowded, label in design.tail_slices)
            for factor in term.factors:
                row /= factor.unit_variances(design.link.variance).get(direction, 1.0)
            yield _Penalty((label, direction), place, row, hyperprior)
    for label, place in design.spread_slices.items():
        hyperprior = prior._of_spread(label, shrinkage.narrowing[label])
        hyperprior = Prior(horseshoe)._of_spread() if label in selected else hyperprior
        diagonals = _unit_penalties(design.spread_term(label), mean_squares[place], with_null=True)
        for direction, row in diagonals.items():
            name = "spread" if direction == "null" else f"spread_{direction}"
            own = hyperprior._narrowed(_BEND_SCALE) if direction == BEND else hyperprior
            yield _Penalty((label, name), place, row, own)
    for label, place in design.tail_slices.items():
        hyperprior = prior._of_tails(label, shrinkage.narrowing[label])
        hyperprior = Prior(horseshoe)._of_tails() if label in selected else hyperprior
        sides = np.arange(place.stop - place.start) // PER_SIDE % 2
        for side, name in enumerate(SIDES):
            yield _Penalty((label, name), place, 1.0 * (sides == side), hyperprior)
    if design.shape is not None:
        row = np.r_[0.0, design.shape.penalty, np.zeros(design.shape.ends.shape[1])]
        yield _Penalty((design.labels[0], "shape"), design.shape_slice, row, prior._of_shape())


def _horseshoe(subjects: float) -> HalfStudentT:
    return HalfStudentT(_SELECTION_SCALE / np.sqrt(subjects))


def _unit_penalties(term: Term, mean_squares: Array, with_null: bool) -> dict[str, Array]:
    """``with_null`` adds a penalty on what the others leave free, so that the term can vanish."""
    diagonals = term.penalties()
    if with_null and (free := sum(diagonals.values(), np.zeros(term.size)) == 0).any():
        diagonals["null"] = free.astype(float)
    for direction, diagonal in diagonals.items():
        reached = diagonal > 0
        variance = np.sum(mean_squares[reached] / diagonal[reached])
        # Curves with no variation in the penalised directions would give a zero penalty.
        diagonals[direction] = diagonal * max(variance, 1e-14 / diagonal[reached].min())
    return diagonals


def group_hyperpriors(
    design: Design, subjects: float, prior: Prior
) -> tuple[Hyperprior | None, ...]:
    """Of the λ of each term whose effects are integrated out."""
    shared = _horseshoe(subjects) if prior.select else prior.hyperprior
    return tuple(prior.terms.get(term.label, shared) for term in design.group_terms)
