"""The grid of thresholds, and the axis on which splines along y are laid out."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored


@stored("thresholds")
@dataclass(frozen=True, eq=False)
class Thresholds:
    """Thresholds in the response's units, and the map from them to the splines' axis.

    The position of y on that axis is asinh((y − centre) / spread), or y when ``spread`` is None,
    plus the gap of each point mass at or below y.
    """

    values: Array
    centre: float = 0.0
    spread: float | None = None
    #: Ends of the support, where the response piles up on its smallest or largest value.
    lowest: float = -np.inf
    highest: float = np.inf
    #: Whether the thresholds and ``highest`` are the only values that the response takes.
    discrete: bool = False
    #: Point masses inside the support, and the length of axis across which F makes each jump.
    atoms: Array = field(default_factory=lambda: np.empty(0))
    gaps: Array = field(default_factory=lambda: np.empty(0))
    #: The first and last threshold that are made monotone and inverted, if not all are.
    inverted_range: tuple[float, float] | None = None

    @cached_property
    def positions(self) -> Array:
        return self.position_of(self.values)

    def position_of(self, y: Array) -> Array:
        smooth = y if self.spread is None else np.arcsinh((y - self.centre) / self.spread)
        return (
            smooth + np.append(0.0, np.cumsum(self.gaps))[np.searchsorted(self.atoms, y, "right")]
        )

    def value_at(self, position: Array) -> Array:
        ends, smooth = self.position_of(self.atoms), position
        for end, gap in zip(ends, self.gaps, strict=True):
            smooth = smooth - np.clip(position - end + gap, 0.0, gap)
        if self.spread is not None:
            smooth = self.centre + self.spread * np.sinh(np.clip(smooth, -300.0, 300.0))
        for atom, end, gap in zip(self.atoms, ends, self.gaps, strict=True):
            smooth = np.where((position >= end - gap) & (position <= end), atom, smooth)
        return smooth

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
        return (y < first) | ((y > last) & (y != self.highest))
