"""Give NaN to the rows that lack a covariate, and the usual result to the rest."""

from collections.abc import Callable
from functools import reduce
from typing import Literal, TypeVar

import numpy as np
import xarray as xr

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.new_rows import complete_rows
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import collected_warnings

Missing = Literal["error", "nan"]
Result = TypeVar("Result", xr.Dataset, xr.DataArray)


def for_complete_rows(state: FitState, answer: Callable[..., Result], *sides: Covariates) -> Result:
    """``answer(*sides)``, which is over ``row``. A side of one row serves all of the other."""
    longest = max(sides, key=len)
    is_unpaired = {len(side) for side in sides} - {1, len(longest)}
    if is_unpaired or all(complete_rows(side).all() for side in sides):
        return answer(*sides)
    places = np.flatnonzero(reduce(np.logical_and, map(complete_rows, sides)))
    if len(places):
        result = answer(*(side[places] if len(side) > 1 else side for side in sides))
    else:
        with collected_warnings():
            result = answer(*(state.data.covariates[:1] for _ in sides)).isel(row=[])
    return with_nan_rows(result, places, longest.rows)


def with_nan_rows(result: Result, places: Array, rows: Array) -> Result:
    """``result`` at those ``places`` among the ``rows``."""
    flags = {name: False for name, flag in result.coords.items() if flag.dtype == bool}
    spread = result.assign_coords(row=places).reindex(row=np.arange(len(rows)), fill_value=flags)
    return spread.assign_coords(row=rows)
