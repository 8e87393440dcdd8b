"""The prior precision of the coefficients, Σ λ_j D_j, which is diagonal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_cq.design.design import Design
from bayes_cq.specification.hyperpriors import HalfStudentT, Hyperprior
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored

# Stands in for a flat prior: it moves no identified coefficient, and keeps the rest finite.
_FLAT_PRECISION = 1e-10
# Over √n, this is about a tenth of the standard error of a logit effect of unit spread.
_SELECTION_SCALE = 0.2


@stored("precision")
@dataclass(frozen=True, eq=False)
class Precision:
    """One row of ``penalties`` for each λ, and ``fixed`` for the unpenalised coefficients."""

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

    def diagonal(self, log_lam: Array) -> Array:
        return self.fixed + np.exp(log_lam) @ self.penalties

    @cached_property
    def hyper_forms(self) -> Array:
        """Each hyperprior in the form that `log_hyperprior` takes; a flat one is all zeros."""
        return np.array([(0.0,) * 6 if h is None else h._form() for h in self.hyperpriors])

    def log_hyperprior(self, log_lam: Array) -> Array:
        """Each hyperprior's log density in log λ, and its first two derivatives."""
        from bayes_cq.compiled.hyperpriors import log_densities

        return log_densities(self.hyper_forms, log_lam)


def build_precision(design: Design, sides: list[Array], weights: Array, prior: Prior) -> Precision:
    """Scale each penalty so that λ = 1 gives its part of the term unit mean square."""
    mean_squares = np.concatenate(
        [
            np.repeat(np.einsum("ij,i,ij->j", side, weights, side) / weights.sum(), shape[1])
            for side, shape in zip(sides, design.array_model.shapes, strict=True)
        ]
    )
    owners, rows, hyperpriors = [], [], []
    for label, place in design.slices.items():
        term = design.term(label)
        diagonals, hyperprior = term.penalties(), prior.terms.get(label, prior.hyperprior)
        if prior.select and term.factors and label not in prior.terms:
            hyperprior = HalfStudentT(_SELECTION_SCALE / np.sqrt(weights.sum()))
            if (free := sum(diagonals.values(), np.zeros(term.size)) == 0).any():
                diagonals["null"] = free.astype(float)
        for direction, diagonal in diagonals.items():
            reached = diagonal > 0
            variance = np.sum(mean_squares[place][reached] / diagonal[reached])
            row = np.zeros(len(mean_squares))
            # Curves with no variation in the penalised directions would give a zero penalty.
            row[place] = diagonal * max(variance, 1e-14 / diagonal[reached].min())
            owners.append((label, direction))
            rows.append(row)
            hyperpriors.append(hyperprior)
    penalties, scale = np.array(rows), prior.unpenalized_scale
    fixed = np.where(penalties.any(axis=0), 0.0, _FLAT_PRECISION if scale is None else scale**-2)
    return Precision(tuple(owners), penalties, fixed, tuple(hyperpriors))
