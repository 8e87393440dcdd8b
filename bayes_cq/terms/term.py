"""A learned term: a covariate side A, a response side B, and its penalties."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from bayes_cq.data.covariates import Covariates
from bayes_cq.support.arrays import Array, row_kron
from bayes_cq.support.records import stored
from bayes_cq.support.splines import SplineBasis
from bayes_cq.terms.base import Axis, Factor


@stored("term")
@dataclass(frozen=True, eq=False)
class Term:
    """Adds A Θ Bᵀ to the predictor. Its coefficients are Θ, row after row."""

    label: str
    factors: tuple[Factor, ...]
    #: None for a term that is constant in y.
    y_basis: SplineBasis | None
    #: Divides A, so that its rows have unit mean squared length whatever the data's units.
    scale: float = 1.0

    @property
    def bare_label(self) -> str:
        """Without ``const()``, as the spread would have it."""
        return self.label[len("const(") : -1] if self.label.startswith("const(") else self.label

    @property
    def reads_curve(self) -> bool:
        return any(factor.reads_curve for factor in self.factors)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of Θ."""
        width = math.prod(factor.size for factor in self.factors)
        return width, 1 if self.y_basis is None else self.y_basis.size

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def covariate_side(self, covariates: Covariates) -> Array:
        if not self.factors:
            return np.full((len(covariates), 1), 1 / self.scale)
        side = reduce(row_kron, (factor.columns(covariates) for factor in self.factors))
        side /= self.scale
        return side

    def response_side(self, positions: Array) -> Array:
        return np.ones((len(positions), 1)) if self.y_basis is None else self.y_basis(positions)

    def covariate_penalties(self) -> dict[str, Array]:
        """The diagonal of each factor's penalties, over the columns of A."""
        found = {}
        for place, factor in enumerate(self.factors):
            for direction, diagonal in factor.penalties().items():
                parts: list[Array] = [np.ones(other.size) for other in self.factors]
                parts[place] = diagonal
                found[f"{direction}_2" if direction in found else direction] = reduce(
                    np.kron, parts
                )
        return found

    def penalties(self) -> dict[str, Array]:
        """The diagonal of each penalty, over the coefficients."""
        y_size = self.shape[1]
        found = {key: np.repeat(d, y_size) for key, d in self.covariate_penalties().items()}
        if self.y_basis is not None:
            found["y"] = reduce(
                np.kron, [*(f.stiffness() for f in self.factors), self.y_basis.penalty]
            )
        return {direction: diagonal for direction, diagonal in found.items() if diagonal.any()}

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        """The effect's covariate axes, and the map from the rows of Θ to the user's units."""
        shown = [factor.display() for factor in self.factors]
        axes = tuple(axis for factor_axes, _ in shown for axis in factor_axes)
        if grouped := [part for _, part in shown if sparse.issparse(part)]:
            # Groups may be many, and are multiplied only by single columns.
            return axes, grouped[0] / self.scale
        return axes, reduce(np.kron, (part for _, part in shown), np.full((1, 1), 1 / self.scale))
