"""What every kind of factor provides. A term is a product of factors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.wording import listing

# In central ranges (10% to 90%) beyond that range.
_FAR = 50


@dataclass(frozen=True)
class Request:
    """What the formula and the rest of the model ask of one factor."""

    name: str
    #: Basis sizes of the factor's own margins.
    sizes: tuple[int | None, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    #: Labels in the user's order.
    levels: tuple[str, ...] = ()
    #: Whether another term already holds this factor's simplest part: a curve's straight line,
    #: or a category's common level.
    overlapped: bool = False
    #: Multiplies every basis size, for sensitivity studies.
    stretch: float = 1.0
    #: What the formula applies to the column first, if anything.
    function: str = ""
    #: Whether another smooth factor multiplies this one. Their sizes multiply, so each is halved.
    paired: bool = False
    #: For a curve: whether it is a column's lags, and whether its prior suits narrow windows.
    is_lagged: bool = False
    is_sharp: bool = False

    def size(self, margin: int, default: int) -> int:
        return stretched(
            self.sizes[margin] or (default // 2 if self.paired else default), self.stretch
        )


def stretched(size: int, stretch: float) -> int:
    return max(round(size * stretch), 4)


@dataclass(frozen=True)
class Axis:
    """One dimension of an effect: its name, the user's name for it, and where it is shown."""

    dim: str
    title: str
    points: Array


class Factor(ABC):
    """One covariate's basis, learned on the training rows."""

    name: str

    #: Whether the factor reads a curve, whose variation may leave part of its effect unidentified.
    reads_curve: ClassVar[bool] = False

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of columns."""

    @abstractmethod
    def columns(self, covariates: Covariates) -> Array:
        """The covariate side, as a new array of shape (rows, size)."""

    @abstractmethod
    def display(self) -> tuple[tuple[Axis, ...], Array]:
        """The effect's axes, and the (points, size) map from coefficients to its values."""

    @property
    def is_cyclic(self) -> bool:
        return False

    def rises(self) -> Array | None:
        """For a monotone factor: combinations of its coefficients that may not be negative."""
        return None

    def time_functions(self) -> tuple[Array, Array] | None:
        """For a curve: functions that span its effect along t, and the weights that integrate."""
        return None

    def inner_products(self) -> Array:
        """The Gram matrix of the functions that the coefficients multiply."""
        return np.eye(self.size)

    def penalties(self) -> dict[str, Array]:
        """The diagonal of each penalty, by the name of its direction."""
        return {}

    def stiffness(self) -> Array:
        """What each column's penalty along y is multiplied by."""
        return np.ones(self.size)

    def widest(self) -> dict[str, float]:
        """The most that σ may be along some directions of the factor's term."""
        return {}

    def unit_variances(self, of_errors: float) -> dict[str, float]:
        """The variance that λ = 1 stands for along some directions, where that is not 1."""
        return {}


class PlainFactor(Factor):
    """One that is learned from its covariate alone, with no look at the response."""

    @classmethod
    @abstractmethod
    def learn(cls, request: Request, covariates: Covariates, weights: Array) -> Self: ...


def check_spread(name: str, values: Array) -> None:
    """Refuse a column that is constant, and warn of values that would outweigh all others."""
    if np.ptp(values) <= 1e-14 * np.abs(values).max():
        raise DataError(
            f"Column {name!r} is constant ({values[0]:g}), so it can have no effect. "
            "Remove it from the formula."
        )
    low, high = np.quantile(np.unique(values), [0.1, 0.9], method="nearest")
    far = np.maximum(low - values, values - high) > _FAR * (high - low)
    if far.any():
        warn(
            f"Column {name!r} has values far from the rest: {listing(np.unique(values[far]))}. "
            "They will dominate its effect. Check that they are not typos, or transform it.",
            DataWarning,
        )
