"""The grid of thresholds, and the axis on which splines along y are laid out."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayes_cq.specification.functions import function_of, on_scale
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored


@stored("thresholds")
@dataclass(frozen=True, eq=False)
class Thresholds:
    """Thresholds in the response's units, and the map from them to the splines' axis.

    The position of y on that axis is asinh((y − centre) / width), or y when ``width`` is None,
    plus the gap of each point mass at or below y.
    """

    values: Array
    centre: float = 0.0
    width: float | None = field(default=None, metadata={"stored_as": "spread"})
    #: Ends of the support, where the response piles up on its smallest or largest value.
    lowest: float = -np.inf
    highest: float = np.inf
    #: Whether the response takes no values between the thresholds.
    discrete: bool = False
    #: Point masses inside the support, and the length of axis across which F makes each jump.
    atoms: Array = field(default_factory=lambda: np.empty(0))
    gaps: Array = field(default_factory=lambda: np.empty(0))
    #: The first and last threshold that are made monotone and inverted, if not all are.
    inverted_range: tuple[float, float] | None = None
    #: For a discrete response that goes on beyond the thresholds, the step between its values.
    step: float | None = None
    #: Bounds that the response nears but never reaches. Beyond the grid, the axis stretches to
    #: them.
    floor: float = -np.inf
    ceiling: float = np.inf
    #: The function that the formula applies to y, before any of the above.
    function: str = ""

    @cached_property
    def positions(self) -> Array:
        return self.position_of(self.values)

    @property
    def in_words(self) -> str:
        return f"{len(self.values)} thresholds from {self.values[0]:.4g} to {self.values[-1]:.4g}"

    def position_of(self, y: Array) -> Array:
        for end, room in self._rooms:
            left = np.maximum(1 - np.maximum((y - end) / room, 0.0), 1e-300)
            y = np.where(left < 1, end - room * np.log(left), y)
        if self.function:
            y = on_scale(self.function, y)
        smooth = y if self.width is None else np.arcsinh((y - self.centre) / self.width)
        return (
            smooth + np.append(0.0, np.cumsum(self.gaps))[np.searchsorted(self.atoms, y, "right")]
        )

    def value_at(self, position: Array) -> Array:
        ends, smooth = self.position_of(self.atoms), position
        for end, gap in zip(ends, self.gaps, strict=True):
            smooth = smooth - np.clip(position - end + gap, 0.0, gap)
        if self.width is not None:
            smooth = self.centre + self.width * np.sinh(np.clip(smooth, -300.0, 300.0))
        if self.function:
            smooth = function_of(self.function).inverse(smooth)
        for atom, end, gap in zip(self.atoms, ends, self.gaps, strict=True):
            smooth = np.where((position >= end - gap) & (position <= end), atom, smooth)
        for end, room in self._rooms:
            past = np.maximum((smooth - end) / room, 0.0)
            smooth = np.where(past > 0, end - room * np.expm1(-past), smooth)
        return smooth.clip(self.floor, self.ceiling) if self._rooms else smooth

    @property
    def _rooms(self) -> list[tuple[float, float]]:
        """For each bound: the nearest threshold, and the signed distance on to the bound."""
        pairs = (self.values[0], self.floor), (self.values[-1], self.ceiling)
        return [(end, bound - end) for end, bound in pairs if np.isfinite(bound)]

    def to_support(self, y: Array, upward: bool) -> Array:
        """For a discrete response: the nearest value that it can take, at or above or below y."""
        support = (
            self.values
            if np.isinf(self.highest) or self.step
            else np.append(self.values, self.highest)
        )
        hair = 1e-9 * np.ptp(support)
        place = (
            np.searchsorted(support, y - hair)
            if upward
            else np.searchsorted(support, y + hair, "right") - 1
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

    def around_atoms(self) -> "Thresholds":
        """With a threshold at each point mass, and another just below it."""
        if not len(self.atoms):
            return self
        hair = 1e-6 * np.ptp(self.values) / len(self.values)
        atoms = self.atoms[(self.atoms > self.values[0]) & (self.atoms <= self.values[-1])]
        clear = ~(np.abs(self.values[:, None] - atoms) < 2 * hair).any(axis=1)
        return replace(self, values=np.sort([*self.values[clear], *atoms, *(atoms - hair)]))

    def inverted(self) -> "Thresholds":
        """Only those thresholds that results are read from."""
        if self.inverted_range is None:
            return self
        first, last = self.inverted_range
        kept = self.values[(self.values >= first) & (self.values <= last)]
        return replace(self, values=kept, inverted_range=None)

    def is_beyond(self, y: Array) -> Array:
        """Which values lie where the CDF is extrapolated."""
        first, last = self.inverted_range or self.values[[0, -1]]
        at_end = (y == self.highest) & (self.step is None or self.highest < last + 1.5 * self.step)
        return (y < first) | ((y > last) & ~at_end)
