"""The grid of thresholds, and the axis on which splines along y are laid out."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayes_cq.specification.functions import function_of, on_scale
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored


def _restrained(lengths: Array) -> Array:
    """A straight tail on a stretched axis would grow exponentially, and this undoes that twice."""
    return 1 + np.log1p(np.log(lengths))


def _unrestrained(lengths: Array) -> Array:
    return np.exp(np.expm1(np.minimum(lengths, 6.5) - 1))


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
    #: Whether CDFs are read as the paper reads them, and as fits saved in formats 1 and 2 are: by
    #: isotonic regression, and with tails that nothing restrains.
    isotonic: bool = True
    #: The slope along the axis below which the exact likelihood bends η so that it still rises.
    knee: float | None = None
    #: Where responses heap on some values and shun others: positions, and how far each is moved.
    heaps: Array = field(default_factory=lambda: np.empty((2, 0)))
    #: Whether censoring hides how far responses go below the grid, and above it.
    open_ends: tuple[bool, bool] = (False, False)
    #: Positions beyond the grid and all responses, where the indicators also have cells.
    margins: Array = field(default_factory=lambda: np.empty(0))

    @cached_property
    def positions(self) -> Array:
        return self.position_of(self.values)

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

    def position_of(self, y: Array) -> Array:
        for end, room in self._rooms:
            left = np.maximum(1 - np.maximum((y - end) / room, 0.0), 1e-300)
            y = np.where(left < 1, end - room * np.log(left), y)
        smooth = on_scale(self.function, y)
        if self.width is not None:
            smooth = np.arcsinh(
                (self._beyond_grid(smooth, _unrestrained) - self.centre) / self.width
            )
        if self.heaps.size:
            smooth = smooth + np.interp(smooth, *self.heaps)
        return (
            smooth + np.append(0.0, np.cumsum(self.gaps))[np.searchsorted(self.atoms, y, "right")]
        )

    def value_at(self, position: Array) -> Array:
        smooth, is_atom = position, None
        if len(self.atoms):
            ends = self.position_of(self.atoms)
            next_atom = np.searchsorted(ends, position).clip(None, len(ends) - 1)
            short = ends[next_atom] - position
            is_atom = (short >= 0) & (short <= self.gaps[next_atom])
            smooth = (
                position - np.cumsum(self.gaps)[next_atom] + short.clip(0, self.gaps[next_atom])
            )
        if self.heaps.size:
            smooth = smooth - np.interp(smooth, self.heaps.sum(axis=0), self.heaps[1])
        if self.width is not None:
            smooth = self.centre + self.width * np.sinh(np.clip(smooth, -300.0, 300.0))
            smooth = self._beyond_grid(smooth, _restrained)
        if self.function:
            smooth = function_of(self.function).inverse(smooth)
        if is_atom is not None:
            smooth = np.where(is_atom, self.atoms[next_atom], smooth)
        for end, room in self._rooms:
            past = np.maximum((smooth - end) / room, 0.0)
            smooth = np.where(past > 0, end - room * np.expm1(-past), smooth)
        return smooth.clip(self.floor, self.ceiling) if self._rooms else smooth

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

    def _beyond_grid(self, y: Array, change: Callable[[Array], Array]) -> Array:
        """``change`` applied to how far y lies beyond the grid, where that is over its length."""
        first, last = on_scale(self.function, self.values[[0, -1]])
        far = (y < 2 * first - last) | (y > 2 * last - first)
        if self.isotonic or not np.any(far):
            return y
        inside = np.clip(y, first, last)
        lengths = change(np.maximum(abs(y - inside) / (last - first), 1.0))
        return np.where(far, inside + np.sign(y - inside) * (last - first) * lengths, y)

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
