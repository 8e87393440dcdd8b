"""The map from the response to the axis on which splines along y are laid out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayes_cq.specification.functions import function_of, on_scale
from bayes_cq.support.arrays import Array


def _restrained(lengths: Array) -> Array:
    """A straight tail on a stretched axis would grow exponentially, and this undoes that twice."""
    return 1 + np.log1p(np.log(lengths))


def _unrestrained(lengths: Array) -> Array:
    return np.exp(np.expm1(np.minimum(lengths, 6.5) - 1))


@dataclass(frozen=True, eq=False)
class Positions:
    """Of the thresholds, whose ``values`` are in the response's units, and of any other y.

    The position of y is asinh((y − centre) / width), or y when ``width`` is None, plus the move of
    any heaps, plus the gap of each point mass at or below y.
    """

    values: Array
    centre: float = 0.0
    width: float | None = field(default=None, metadata={"stored_as": "spread"})
    #: Point masses inside the support, and the length of axis across which F makes each jump.
    atoms: Array = field(default_factory=lambda: np.empty(0))
    gaps: Array = field(default_factory=lambda: np.empty(0))
    #: Bounds that the response nears but never reaches. Beyond the grid, the axis stretches to
    #: them.
    floor: float = -np.inf
    ceiling: float = np.inf
    #: The function that the formula applies to y, before any of the above.
    function: str = ""
    #: Whether CDFs are read as the paper reads them, and as fits saved in formats 1 and 2 are: by
    #: isotonic regression, and with tails that nothing restrains.
    isotonic: bool = True
    #: Where responses heap on some values and shun others: positions, and how far each is moved.
    heaps: Array = field(default_factory=lambda: np.empty((2, 0)))

    @cached_property
    def positions(self) -> Array:
        return self.position_of(self.values)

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
            smooth, past = np.array(smooth), smooth > end if room > 0 else smooth < end
            neared = end - room * np.expm1((end - smooth[past]) / room)
            smooth[past] = neared.clip(self.floor, self.ceiling)
        return smooth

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
