"""`Grid`: how the thresholds are laid over the response."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bayes_cq.support.arguments import check_choice, check_count, check_positive
from bayes_cq.support.errors import OptionError
from bayes_cq.support.records import stored

MOST_POINTS = 2000


@stored("grid")
@dataclass(frozen=True)
class Grid:
    """A rule for the thresholds. ``Grid()`` is what ``grid="auto"`` means.

    Parameters
    ----------
    size : int
        The number of thresholds.
    spacing : "auto", "equal" or "quantile"
        "equal" spaces them equally, whatever the response looks like. "auto" does too, unless
        skew, strays, ties or point masses call for more. "quantile" puts an equal share of the
        subjects between neighbours.
    trim : int or float
        How many subjects, or below 0.5 what share of them, lie beyond each end of the grid. They
        stay in the fit.
    isotonic_range : (int, int), optional
        The first and last threshold, counted from 1, that are made monotone and inverted. Results
        beyond them are extrapolated and flagged.
    axis : "auto", "plain" or "stretched"
        The scale on which effects add up: the response's own, or an asinh of it, which is like a
        log for a skewed response. "auto" stretches it for skew that the covariates do not explain.

    Examples
    --------
    The paper's sow analysis runs from the fifth smallest response to the fifth largest.

    >>> grid = cq.Grid(100, "equal", trim=4, isotonic_range=(10, 90))
    >>> fit = cq.Model("intake ~ young", grid=grid).fit(sows)
    >>> bool(fit.grid[0] == sows.intake.nsmallest(5).max())
    True
    """

    size: int = 100
    spacing: Literal["auto", "equal", "quantile"] = "auto"
    trim: float = field(default=0, kw_only=True)
    isotonic_range: tuple[int, int] | None = field(default=None, kw_only=True)
    axis: Literal["auto", "plain", "stretched"] = field(default="auto", kw_only=True)

    def __post_init__(self) -> None:
        check_count("size", self.size, 4, MOST_POINTS)
        check_choice("spacing", self.spacing, ("auto", "equal", "quantile"))
        check_choice("axis", self.axis, ("auto", "plain", "stretched"))
        if self.spacing == "equal" and self.axis == "stretched":
            raise OptionError('spacing="equal" has a plain axis. Leave spacing at "auto".')
        if self.trim != 0 and check_positive("trim", self.trim) >= 0.5 and self.trim % 1:
            raise OptionError(f"trim must be a whole number or a share below 0.5; got {self.trim}.")
        if self.isotonic_range is not None:
            if np.shape(self.isotonic_range) != (2,):
                raise OptionError("isotonic_range must be (first, last), as in (10, 90).")
            first, last = self.isotonic_range
            first = check_count("The start of isotonic_range", first, 1, self.size - 1)
            last = check_count("The end of isotonic_range", last, first + 1, self.size)
            object.__setattr__(self, "isotonic_range", (first, last))


def check_grid(grid: Any) -> Any:
    """The ``grid`` argument as "auto", a `Grid` or a tuple of thresholds."""
    if isinstance(grid, Grid) or (isinstance(grid, str) and grid == "auto"):
        return grid
    try:
        values = np.asarray(grid, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not 4 <= len(values) <= MOST_POINTS:
        raise OptionError(
            f'grid must be "auto", a cq.Grid(...) or an array of 4 to {MOST_POINTS} thresholds.'
        )
    if not (np.isfinite(values).all() and (np.diff(values) > 0).all()):
        raise OptionError("The thresholds in grid must be finite and strictly increasing.")
    return tuple(values.tolist())
