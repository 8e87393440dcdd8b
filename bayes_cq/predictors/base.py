"""What every predictor provides.

A predictor maps the parameters θ to *cells*: link(F), for each subject (row) and each position
along the response (column). ``sides`` are the arrays that it needs of those subjects' covariates,
each with a row a subject. G is the Jacobian of the cells in θ, which is never built.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.predictors.curve_draws import CurveDraws
from bayes_cq.support.arrays import Array


class Linearisation(ABC):
    """The cells of a few subjects at one θ, and products with G there."""

    #: A new array, which a likelihood may overwrite.
    cells: Array
    #: Each cell's slope in η, the sum of the terms.
    gain: Array | float = 1.0

    @abstractmethod
    def pull_back(self, by_cell: Array) -> Array:
        """Gᵀ · by_cell."""

    @abstractmethod
    def pull_back_by_row(self, by_cell: Array) -> Array:
        """Each subject's share of `pull_back`, (subjects, parameters)."""

    @abstractmethod
    def gram(self, by_cell: Array) -> Array:
        """Gᵀ diag(by_cell) G."""

    @abstractmethod
    def step_variance(self, cdf: Array, gain: Array | None, weights: Array) -> Array:
        """Σ_i weight_i Var(G_iᵀ (gain_i · Z_i)), where Z_i steps from 0 to 1 with that CDF."""


class Predictor(ABC):
    #: The positions of the cells along the response.
    positions: Array
    #: The number of parameters.
    size: int
    #: Whether G is the same at every θ.
    is_linear: bool = False

    @property
    @abstractmethod
    def shifts(self) -> Array:
        """Which parameters only move a distribution, and leave its width and form alone."""

    @abstractmethod
    def sides(self, recovered: Covariates) -> list[Array]: ...

    @abstractmethod
    def linearise(self, sides: list[Array], theta: Array) -> Linearisation: ...

    @abstractmethod
    def shift_columns(self, sides: list[Array]) -> list[Array]:
        """The columns that `shifts` multiply, in order. The first is all ones."""

    @abstractmethod
    def straight(self, location: Array, steepness: float) -> Array:
        """The θ whose cells are steepness · (position − `shift_columns` · location)."""

    @abstractmethod
    def curve_draws(self, sides: list[Array], thetas: Array) -> CurveDraws:
        """The subjects' CDFs under each row of ``thetas``, in the form that is inverted."""

    @abstractmethod
    def changes(self, sides: list[Array], moved: Covariates, thetas: Array, mix: Array) -> Array:
        """How far the curves of `curve_draws` move if ``sides`` become ``moved``'s, (rows, thetas).

        That is averaged over positions with the weights ``mix``, which sum to 1 in each row.
        """

    def compiled(self, sides: list[Array]) -> Any:
        """Optionally, a form for `compiled.nuts_density`, so that chains run side by side."""
        return None


def times_step_covariance(functions: Array, lower: Array, upper: Array) -> Array:
    """Along the last axis, where cells at positions l ≤ m have the covariance lower_l · upper_m."""
    product = np.cumsum(lower * functions, axis=-1) * upper
    above = np.cumsum((upper * functions)[..., :0:-1], axis=-1)[..., ::-1]
    product[..., :-1] += above * lower[..., :-1]
    return product
