"""The grid of thresholds, and the support of the response."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayes_cq.plan.positions import Positions
from bayes_cq.specification.functions import function_of
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored


@stored("thresholds")
@dataclass(frozen=True, eq=False)
class Thresholds(Positions):
    """The grid on its axis, and the values that the response can take."""

    #: Ends of the support, where the response piles up on its smallest or largest value.
    lowest: float = -np.inf
    highest: float = np.inf
    #: Whether the response takes no values between the thresholds.
    discrete: bool = False
    #: The first and last threshold that are made monotone and inverted, if not all are.
    inverted_range: tuple[float, float] | None = None
    #: For a discrete response that goes on beyond the thresholds, the step between its values.
    step: float | None = None
    #: The slope along the axis below which the exact likelihood bends η so that it still rises.
    knee: float | None = None
    #: Whether censoring hides how far responses go below the grid, and above it.
    open_ends: tuple[bool, bool] = (False, False)
    #: Positions beyond the grid and all responses, where the indicators also have cells.
    margins: Array = field(default_factory=lambda: np.empty(0))

    @property
    def with_margins(self) -> tuple[Array, slice]:
        """The positions of all cells, and which of those are the thresholds'."""
        start = int(np.sum(self.margins < self.positions[0]))
        cells = np.insert(self.margins, start, self.positions)
        return cells, slice(start, start + len(self.values))

    @property
    def is_continuous(self) -> bool:
        """Whether no value of the response has a chance of its own."""
        at_end = self.lowest == self.values[0] or np.isfinite(self.highest)
        return not (self.discrete or len(self.atoms) or at_end)

    @property
    def in_words(self) -> str:
        return f"{len(self.values)} thresholds from {self.values[0]:.4g} to {self.values[-1]:.4g}"

    def response_at(self, position: Array) -> Array:
        """Positions as values that the response can take."""
        if self.discrete and self.step is None:
            return np.append(self.values, self.highest)[np.searchsorted(self.positions, position)]
        values = self.value_at(position)
        if self.discrete:
            return self.to_support(values, upward=True)
        if np.isinf([self.lowest, self.highest]).all():
            return values
        return np.clip(values, self.lowest, self.highest)

    def place_of(self, y: Array) -> Array:
        """The position at which F is what it is at y; infinite beyond the support."""
        # Nobody has failed when follow-up starts.
        at_start = (y <= self.floor) & self.open_ends[1]
        outside = (y < self.lowest) | at_start | (y >= self.highest)
        at = np.where(outside, self.values[0], self.threshold_below(y) if self.discrete else y)
        with np.errstate(invalid="ignore", divide="ignore"):
            found = self.position_of(at)
        # A value may also lie outside the domain of the response's function.
        return np.select([y >= self.highest, outside | np.isnan(found)], [np.inf, -np.inf], found)

    def to_support(self, y: Array, upward: bool) -> Array:
        """For a discrete response: the nearest value that it can take, at or above or below y."""
        has_top = np.isfinite(self.highest) and not self.step
        support = np.append(self.values, self.highest) if has_top else self.values
        hair = 1e-9 * np.ptp(support)
        place = (
            support.searchsorted(y - hair)
            if upward
            else support.searchsorted(y + hair, "right") - 1
        )
        found = support[place.clip(0, len(support) - 1)]
        if self.step is None:
            return found
        steps = (y - found) / self.step
        beyond = found + self.step * (np.ceil(steps - 1e-9) if upward else np.floor(steps + 1e-9))
        return np.where((y < support[0]) | (y > support[-1]), beyond, found).clip(
            self.lowest, self.highest
        )

    def threshold_below(self, y: Array) -> Array:
        """For a discrete response: the value at which F is what it is at y."""
        below = self.to_support(y, upward=False)
        return below if self.step else np.minimum(below, self.values[-1])

    def cell_of(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The positions between which a response in (lower, upper] lies; or one equal to both.

        For a measured value of a continuous response, they are the same but for a point mass.
        """
        measured = lower == upper
        start, stop = (np.where(np.isinf(end), self.values[0], end) for end in (lower, upper))
        if self.discrete:
            start = np.where(measured, start - 1e-6 * np.ptp(self.values), start)
            start, stop = self.threshold_below(start), self.threshold_below(stop)
        else:
            start = np.where(measured, np.nextafter(start, -np.inf), start)
        bottom = np.isinf(lower) | np.where(measured, upper <= self.lowest, lower <= self.floor)
        top = np.isinf(upper) | (upper >= min(self.highest, self.ceiling))
        return np.where(bottom, -np.inf, self.position_of(start)), np.where(
            top, np.inf, self.position_of(stop)
        )

    @property
    def between_steps(self) -> "Thresholds":
        """For slopes: as if a response that goes in steps could also lie between them."""
        if len(self.atoms) < 3 or not self.heaps.size:
            return replace(self, discrete=False)
        own, middles = self.heaps[0], self.position_of(self.atoms) - self.gaps / 2
        return replace(
            self, atoms=np.empty(0), gaps=np.empty(0), heaps=np.array([own, middles - own])
        )

    @property
    def least_possible(self) -> float:
        start = function_of(self.function).start if self.function else -np.inf
        return max(self.lowest, start)

    def inverted(self) -> "Thresholds":
        """Only those thresholds that results are read from."""
        if self.inverted_range is None:
            return self
        first, last = self.inverted_range
        kept = self.values[(self.values >= first) & (self.values <= last)]
        return replace(self, values=kept, inverted_range=None)

    def widest(self, y: Array) -> tuple[Array, Array]:
        """The least and the most that quantiles may be, where censoring hides an end."""
        (first, last), least, most = self.values[[0, -1]], y, y
        if self.open_ends[0]:
            least, most = np.where(y < first, self.least_possible, y), np.maximum(y, first)
        if self.open_ends[1]:
            least, most = np.minimum(least, last), np.where(y > last, self.highest, most)
        return least, most

    def is_beyond(self, y: Array) -> Array:
        """Which values lie where the CDF is extrapolated."""
        first, last = self.inverted_range or self.values[[0, -1]]
        at_end = (y == self.highest) & (self.step is None or self.highest < last + 1.5 * self.step)
        return (y < first) | ((y > last) & ~at_end)
