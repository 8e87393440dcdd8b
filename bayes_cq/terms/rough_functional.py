"""``ff(w)`` where the data call for a rougher coefficient function than a spline's."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.observations import Observations
from bayes_cq.support.arrays import Array, even_places, fix_signs, row_chunks, trapezoid_weights
from bayes_cq.support.records import stored
from bayes_cq.support.splines import SplineBasis
from bayes_cq.terms.base import Axis, Factor
from bayes_cq.terms.functional import USUAL_SIZE
from bayes_cq.terms.rough_prior import ORDERS, learn_rough_prior

# The quick model costs the cube of its rows, and these many tell rough from smooth.
_MOST_ROWS = 300
# Labels are allowed for in the quick model if they have no more levels than this.
_MOST_LEVELS = 12
# How much harder the rough functions are held to a pure shift than the spline's.
_STIFFNESS = 1e4
# The effect can come near every subject, and a free spread would close in on what is left.
_WIDEST = {"spread": 0.05, "spread_t": 0.05, "spread_rough": 0.01}


@stored("rough_functional", retired=("scarce",))
@dataclass(frozen=True, eq=False)
class RoughFunctional(Factor):
    """The usual spline, and then the training curves' principal directions under the learned prior.

    Each part has its own λ, so either can vanish. The rough part only shifts the response.
    """

    name: str
    grid: Array
    #: (points, functions), and each one's prior precision.
    functions: Array
    penalty: Array = field(metadata={"stored_as": "roughness"})
    centre: Array
    #: The quick model's prior variance of the whole effect, over the errors'.
    ratio: float
    #: Where the effect lies, in words.
    lies: str = field(metadata={"stored_as": "choice"})
    #: How many of the functions are the spline's. A fit saved in format 2 has none.
    smooth: int = 0

    reads_curve = True

    @classmethod
    def learn(
        cls, name: str, grid: Array, whole: Array, data: Observations, response: Array, forced: bool
    ) -> tuple[Self | None, float] | None:
        """The factor if it is called for, and its chance; or None if the data cannot say."""
        covariates, weights = data.covariates, data.weights
        # By the curves' level, so that the order of the rows changes nothing.
        order = np.lexsort((response, whole.mean(axis=1)))
        rows = order[even_places(len(order), _MOST_ROWS)]
        root, some = np.sqrt(weights[rows])[:, None], covariates[rows]
        others = linalg.orth(root * _other_columns(some))
        table = root * np.column_stack([response[rows], whole[rows]])
        table -= others @ (others.T @ table)
        if (freedom := len(rows) - others.shape[1]) < 10 or not table[:, 1:].any():
            return None

        spline = SplineBasis.make(grid[0], grid[-1], USUAL_SIZE)
        quadrature = trapezoid_weights(grid)
        # The spline's free level and trend get a prior a little wider than its smoothest bend's.
        deviations = np.maximum(spline.penalty, spline.penalty[2] / 10) ** -0.5
        smooth = quadrature[:, None] * spline(grid) * deviations
        growth = weights.sum() / weights[rows].sum()
        prior, chance = learn_rough_prior(
            table[:, 1:], table[:, 0], smooth, freedom, growth, forced
        )
        if prior is None:
            return None, chance
        width = prior.width * np.ptp(grid) / (len(grid) - 1)
        choice = f"It lies mostly on the {ORDERS[prior.order]}, smoothed over ±{width:.2g} in t."
        parts = [spline(grid), fix_signs(prior.directions) / quadrature[:, None]]
        parts = [f / np.linalg.norm(table[:, 1:] @ (quadrature[:, None] * f)) for f in parts]
        penalty = np.append(spline.penalty, prior.variances[0] / prior.variances)
        functions, centre = np.ascontiguousarray(np.hstack(parts)), weights @ whole / weights.sum()
        return cls(name, grid, functions, penalty, centre, prior.ratio, choice, spline.size), chance

    @property
    def size(self) -> int:
        return len(self.penalty)

    def columns(self, covariates: Covariates) -> Array:
        values = covariates.curves[self.name].values
        integrate = trapezoid_weights(self.grid)[:, None] * self.functions
        return np.vstack(
            [(values[rows] - self.centre) @ integrate for rows in row_chunks(len(values), 10_000)]
        )

    def time_functions(self) -> tuple[Array, Array]:
        return self.functions, trapezoid_weights(self.grid)

    def inner_products(self) -> Array:
        weighted = trapezoid_weights(self.grid)[:, None] * self.functions
        products = self.functions.T @ weighted
        # The two parts overlap, so without the ridge this could be singular.
        products += 1e-9 * bool(self.smooth) * np.diag(products.diagonal())
        return products / products.diagonal().min()

    def penalties(self) -> dict[str, Array]:
        is_rough = np.arange(self.size) >= self.smooth
        return {"t": self.penalty * ~is_rough, "rough": self.penalty * is_rough}

    def stiffness(self) -> Array:
        return np.where(np.arange(self.size) < self.smooth, 1.0, _STIFFNESS)

    def widest(self) -> dict[str, float]:
        return _WIDEST

    def unit_variances(self, of_errors: float) -> dict[str, float]:
        # Nearly all of that variance is the baseline's, which says nothing of the signal.
        return {"rough": max(self.ratio * of_errors, 1.0)}

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        return (Axis("t", "t", self.grid),), self.functions


def _other_columns(covariates: Covariates) -> Array:
    columns = [np.ones(len(covariates))]
    columns += [(x - x.mean()) / (x.std() or 1.0) for x in covariates.numbers.values()]
    for labels in covariates.labels.values():
        if len(set(labels)) <= _MOST_LEVELS:
            columns.append(pd.get_dummies(labels).to_numpy(float))
    return np.column_stack(columns)
