"""What every likelihood provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from bayes_cq.specification.links import Link
from bayes_cq.support.arrays import Array


class Derivatives(NamedTuple):
    #: Each subject's log-likelihood, not weighted.
    values: Array
    #: By cell, and weighted: the first derivative, and the negated second.
    score: Array
    curvature: Array


class StepScores(NamedTuple):
    """A subject's scores are gain · (Z − cdf), where Z steps from 0 to 1 as ``cdf`` says."""

    cdf: Array
    #: None stands for 1.
    gain: Array | None


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """The responses of some subjects. Cells are link(F), with a row for each subject.

    Methods may overwrite the cells that they are given.
    """

    link: Link
    #: How many subjects each row stands for.
    counts: Array
    #: What each row's log-likelihood is multiplied by: its count, times any rate of its own.
    weights: Array

    @abstractmethod
    def __getitem__(self, rows: slice) -> Self: ...

    @property
    @abstractmethod
    def response_positions(self) -> Array:
        """Roughly where each response lies on the thresholds' axis, for a first guess."""

    @abstractmethod
    def derivatives(self, cells: Array, with_curvature: bool = True) -> Derivatives: ...

    @abstractmethod
    def times_curvature_slope(self, cells: Array, variances: Array) -> Array:
        """``variances`` times the slope of each cell's weighted curvature. ``cells`` are kept."""

    @abstractmethod
    def score_distribution(self, cells: Array) -> StepScores:
        """How the scores would vary if responses obeyed the cells."""

    def compiled(self) -> Any:
        """Optionally, a form for `compiled.forms`, which lets NUTS's chains run side by side."""
        return None
