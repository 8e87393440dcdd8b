"""The training rows that an effect is averaged over: all of them, or those at each level."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import naming
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.wording import suggestion

_MOST_VALUES = 12


def levels_of(state: FitState, by: str) -> dict[str | float, Array]:
    """The rows at each level of a category, or of a number with few values."""
    known = state.data.covariates
    if isinstance(by, str) and by in known.labels:
        return {level: known.labels[by] == level for level in state.data.levels[by]}
    if not (isinstance(by, str) and by in known.numbers):
        advice = suggestion(str(by), [*known.labels, *known.numbers])
        raise OptionError(f"by must name a covariate of the model, and {by!r} is none. {advice}")
    if len(values := np.unique(known.numbers[by])) > _MOST_VALUES:
        raise OptionError(f"{by!r} has {len(values)} values, too many for by. Use a category.")
    return {float(value): known.numbers[by] == value for value in values}


def within_levels(
    state: FitState, by: str | None, answer: Callable[[Array], xr.Dataset]
) -> xr.Dataset:
    """``answer`` is given the rows to average over."""
    if by is None:
        return answer(np.ones(len(state.data.response), dtype=bool))
    levels = levels_of(state, by)
    parts = [answer(rows) for rows in levels.values()]
    if by in parts[0].variables:
        raise OptionError(f"The result has a {by!r} of its own. Rename that column.")
    flags = [name for name, flag in parts[0].coords.items() if flag.dtype == bool]
    result = xr.concat(parts, by, coords=flags, combine_attrs="drop_conflicts")
    return result.assign_coords({by: xr.Variable(by, list(levels), naming(state.data, by))})
