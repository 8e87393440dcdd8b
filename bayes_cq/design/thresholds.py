"""The grid of thresholds, and the axis on which splines along y are laid out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_cq.arrays import Array, weighted_quantile
from bayes_cq.errors import DataError, DataWarning, OptionError, listing, warn
from bayes_cq.records import stored

GRID_RULES = ("auto", "range")
_SIZE = 100
_MOST_POINTS = 2000
# An equally spaced grid is given up when a tenth of it holds more than this share of the data.
_MOST_CROWDING = 0.5
# A value this many central ranges (5% to 95%) outside that range does not stretch the grid.
_FENCE = 3.0


@stored("thresholds")
@dataclass(frozen=True, eq=False)
class Thresholds:
    """Thresholds in the response's units, and the map from them to the splines' axis.

    The position of y on that axis is asinh((y − centre) / spread), or y when ``spread`` is None.
    """

    values: Array
    centre: float = 0.0
    spread: float | None = None
    #: Ends of the support, where the response piles up on its smallest or largest value.
    lowest: float = -np.inf
    highest: float = np.inf
    #: Whether the thresholds are the only values that the response takes between them.
    discrete: bool = False

    @property
    def positions(self) -> Array:
        return self.position_of(self.values)

    def is_beyond(self, y: Array) -> Array:
        """Which values lie where the CDF is extrapolated."""
        top = self.values[-1] if np.isinf(self.highest) else self.highest
        return (y < self.values[0]) | (y > top)

    def resized(self, size: int) -> "Thresholds":
        """The same range and spacing, with another number of thresholds."""
        steps = np.linspace(0, len(self.values) - 1, size)
        values = self.value_at(np.interp(steps, np.arange(len(self.values)), self.positions))
        values[[0, -1]] = self.values[[0, -1]]
        return replace(self, values=values)

    def position_of(self, y: Array) -> Array:
        return y if self.spread is None else np.arcsinh((y - self.centre) / self.spread)

    def value_at(self, position: Array) -> Array:
        if self.spread is None:
            return position
        return self.centre + self.spread * np.sinh(np.clip(position, -300.0, 300.0))


def check_grid(grid: Any) -> Any:
    """The ``grid`` argument as a rule's name or a tuple of thresholds."""
    # Refits pass thresholds that are already laid out.
    if isinstance(grid, Thresholds) or (isinstance(grid, str) and grid in GRID_RULES):
        return grid
    try:
        values = np.asarray(grid, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not 4 <= len(values) <= _MOST_POINTS:
        raise OptionError(
            f"grid must be {listing(GRID_RULES)} or an array of 4 to {_MOST_POINTS} thresholds."
        )
    if not (np.isfinite(values).all() and (np.diff(values) > 0).all()):
        raise OptionError("The thresholds in grid must be finite and strictly increasing.")
    return tuple(values.tolist())


def choose_thresholds(grid: Any, name: str, response: Array, weights: Array) -> Thresholds:
    """Lay the grid over the training responses."""
    distinct, position = np.unique(response, return_inverse=True)
    if len(distinct) < 3:
        found = "is constant" if len(distinct) == 1 else "takes only two values"
        raise DataError(
            f"The response {name!r} {found} ({listing(distinct)}), so it has no quantile function "
            "to model. Check the column."
        )
    if isinstance(grid, Thresholds):
        return grid
    if grid == "auto":
        return _automatic(name, distinct, np.bincount(position, weights))
    if grid == "range":
        return Thresholds(np.linspace(distinct[0], distinct[-1], _SIZE))
    values = np.array(grid)
    if np.sum((values >= distinct[0]) & (values < distinct[-1])) < 2:
        raise DataError(
            f"The grid runs from {values[0]:g} to {values[-1]:g}, but {name!r} runs from "
            f"{distinct[0]:g} to {distinct[-1]:g}. Put the thresholds within that range."
        )
    return Thresholds(values)


def _automatic(name: str, distinct: Array, counts: Array) -> Thresholds:
    total = counts.sum()
    # A value is a point mass when many subjects share it, not when one row has a large weight.
    atoms = (counts >= 0.05 * total) & (counts >= 3 - 1e-9)
    # A floor or ceiling also stands well above its neighbours, unlike the tail of rounded data.
    has_floor = atoms[0] and counts[0] > 0.5 * counts[1]
    has_ceiling = atoms[-1] and counts[-1] > 0.5 * counts[-2]
    discrete = (
        len(distinct) <= _SIZE and np.sum(counts[counts > 1.5]) >= 0.8 * total and atoms.any()
    )
    lowest = distinct[0] if has_floor or discrete else -np.inf
    highest = distinct[-1] if has_ceiling or discrete else np.inf
    discrete = bool(discrete and np.sum(counts[atoms]) >= 0.5 * total)

    # No single value may dominate the choice of axis.
    mass = np.minimum(counts, max(0.05 * total, 1.0))
    axis = Thresholds(distinct)
    inside = _within_fences(distinct, mass)
    if _crowding(distinct[inside], mass[inside]) > _MOST_CROWDING or mass[~inside].sum() > max(
        0.01 * total, 2.5
    ):
        axis = _stretched_axis(distinct, mass)
        inside = _within_fences(axis.position_of(distinct), mass)
    if not inside.all():
        warn(
            f"The response {name!r} has values far from the rest: {listing(distinct[~inside])}. "
            "They stay in the fit but do not stretch its grid. Check that they are not typos.",
            DataWarning,
        )
    # At a ceiling F jumps to 1, which no spline can follow, so the grid stops short of it.
    covered = distinct[inside & (distinct < highest)]
    if discrete:
        values = covered
    else:
        ends = axis.position_of(covered[[0, -1]])
        values = axis.value_at(np.linspace(ends[0], ends[1], _SIZE))
        values[[0, -1]] = covered[[0, -1]]
    return Thresholds(values, axis.centre, axis.spread, lowest, highest, discrete)


def _within_fences(positions: Array, mass: Array) -> Array:
    # In a small sample the central range leaves out at least the outermost value at each end.
    tail = float(np.clip(1.5 / mass.sum(), 0.05, 0.25))
    low, high = weighted_quantile(positions, mass, [tail, 1 - tail])
    reach = _FENCE * (high - low)
    return (positions >= low - reach) & (positions <= high + reach)


def _crowding(positions: Array, mass: Array) -> float:
    """The largest share of the mass within any tenth of the range."""
    ends = np.searchsorted(positions, positions + np.ptp(positions) / 10, side="right")
    cumulative = np.append(0.0, np.cumsum(mass))
    return float(np.max(cumulative[ends] - cumulative[:-1]) / cumulative[-1])


def _stretched_axis(distinct: Array, mass: Array) -> Thresholds:
    """The asinh axis on which the response looks most nearly normal.

    Centred beside the data it is a shifted logarithm, for skew; centred among them, it draws in
    two heavy tails.
    """
    from scipy.special import ndtri

    levels = np.linspace(0.02, 0.98, 49)
    quantiles, scores = weighted_quantile(distinct, mass, levels), ndtri(levels)
    width = quantiles[36] - quantiles[12]
    centres = np.concatenate([distinct[[0, -1]], quantiles[::4]])
    spreads = width * np.logspace(-3, 1, 25)
    positions = np.arcsinh((quantiles - centres[:, None, None]) / spreads[:, None])
    positions -= positions.mean(axis=-1, keepdims=True)
    agreement = positions @ scores / np.linalg.norm(positions, axis=-1)
    centre, spread = np.unravel_index(np.argmax(agreement), agreement.shape)
    return Thresholds(distinct, float(centres[centre]), float(spreads[spread]))
