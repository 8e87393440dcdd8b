"""The training rows that every effect is averaged over, each as a member of new groups.

An estimate is the mean over all of them. Its draws would cost a thousand times as much, so how
they stray from it is taken from a few rows, each of which stands for those that are most like it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from heapq import heappop, heappush
from itertools import count
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from bayes_cq.data.covariates import Covariates
from bayes_cq.design.design import Design
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.results.bands import naming
from bayes_cq.results.curves.groups import as_new_groups, of_population
from bayes_cq.results.quantiles.quantities import Values
from bayes_cq.support.arguments import check_name
from bayes_cq.support.arrays import Array, row_chunks
from bayes_cq.support.errors import OptionError

_MOST_VALUES = 12
# Rows whose quantiles move in steps show each other's errors less well, so it takes more of them.
CELLS, _CELLS_IF_STEPS = 40, 8
# An average is flagged once this share of its subjects is extrapolated. Any change takes the
# outermost few beyond the range.
MOST_EXTRAPOLATED = 0.05
_CHUNK_VALUES = 2_000_000
_COLUMNS: WeakKeyDictionary[Design, Array] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Population:
    #: Each kind of row once, with its share.
    rows: Covariates
    shares: Array
    #: The same, but zero except in the rows that stand for the others.
    standing: Array
    #: Likewise, with more rows if quantiles move in steps.
    for_quantiles: Callable[[], Array]
    #: How many training rows there are.
    count: int

    @classmethod
    def of(
        cls,
        state: FitState,
        members: Array | None = None,
        by: str | None = None,
        cells: int = CELLS,
    ) -> Self:
        """Rows keep their own group of ``by``."""
        data, design = state.data, state.design
        places = np.arange(len(data.response)) if members is None else np.flatnonzero(members)
        first, kind = (rows := of_population(state, data.covariates[places], by)).distinct()
        shares = np.bincount(kind, data.weights[places]) / data.weights[places].sum()

        @cache
        def standing(count: int) -> Array:
            if len(first) <= count:
                return shares
            if design not in _COLUMNS:
                whole = design.recover(as_new_groups(state, data.covariates))
                _COLUMNS[design] = np.hstack(predictor_of(design).sides(whole))
            return _standing(_COLUMNS[design][places[first]], shares, count)

        more = cells * (1 if design.thresholds.is_continuous else _CELLS_IF_STEPS)
        return cls(rows[first], shares, standing(cells), partial(standing, more), len(places))

    def mean(
        self,
        state: FitState,
        values: Callable[[FitState, Covariates], Values],
        of: str = "quantile",
    ) -> Values:
        """Of the rows' ``values``, as one row."""
        standing = (self.for_quantiles() if of == "quantile" else self.standing).copy()
        each = values(state.without_draws(), self.rows)
        if any(state.design.thresholds.open_ends):
            # If censoring hides any row's value it hides the mean, so the outermost rows join in.
            standing[np.r_[each.found.argmin(axis=0), each.found.argmax(axis=0)]] += 1e-12
        chosen, sums = np.flatnonzero(standing), [np.zeros(1)] * 3
        size = each.found.shape[1] * (1 + len(state.posterior.draws))
        for some in (chosen[part] for part in row_chunks(len(chosen), _CHUNK_VALUES // size)):
            own = values(state, self.rows[some])
            sums = [
                a + np.tensordot(standing[None, some], b, 1)
                for a, b in zip(sums, own, strict=False)
            ]
        found, least, most = sums
        shift = np.tensordot(self.shares[None], each.found, 1) - found[..., :1]
        beyond = self.shares[None] @ each.beyond > MOST_EXTRAPOLATED
        return Values(found + shift, least + shift, most + shift, beyond)


def _standing(columns: Array, shares: Array, cells: int) -> Array:
    """Halve the most varied cell until there are enough, and give each to its most central row."""

    def cell(rows: Array) -> tuple[float, int, Array, Array]:
        centred = columns[rows] - shares[rows] @ columns[rows] / shares[rows].sum()
        # Rounded, so that neither the rows' order nor splitting a weight can break a tie.
        squares = (shares[rows] @ centred**2).round(10)
        return -squares.max(), next(turns), rows, centred[:, squares.argmax()].round(10) > 0

    turns = count()
    heap, standing = [cell(np.arange(len(shares)))], np.zeros(len(shares))
    while len(heap) < cells and heap[0][0] < 0:
        *_, rows, above = heappop(heap)
        heappush(heap, cell(rows[above]))
        heappush(heap, cell(rows[~above]))
    for *_, rows, _ in heap:
        centred = columns[rows] - shares[rows] @ columns[rows] / shares[rows].sum()
        standing[rows[np.vecdot(centred, centred).round(10).argmin()]] = shares[rows].sum()
    return standing


def levels_of(state: FitState, by: str) -> dict[str | float, Array]:
    """The rows at each level of a category, or of a number with few values."""
    known = state.data.covariates
    valid = [*known.labels, *known.numbers]
    check_name(by, valid, "by must name a covariate of the model, and {} is none.")
    if by in known.labels:
        return {level: known.labels[by] == level for level in state.data.levels[by]}
    if len(values := np.unique(known.numbers[by])) > _MOST_VALUES:
        raise OptionError(f"{by!r} has {len(values)} values, too many for by. Use a category.")
    return {float(value): known.numbers[by] == value for value in values}


def within_levels(
    state: FitState, by: str | None, answer: Callable[[Array | None], xr.Dataset]
) -> xr.Dataset:
    """``answer`` is given the rows to average over."""
    if by is None:
        return answer(None)
    levels = levels_of(state, by)
    parts = [answer(rows) for rows in levels.values()]
    if by in parts[0].variables:
        raise OptionError(f"The result has a {by!r} of its own. Rename that column.")
    flags = [name for name, flag in parts[0].coords.items() if flag.dtype == bool]
    result = xr.concat(parts, by, coords=flags, combine_attrs="drop_conflicts")
    return result.assign_coords({by: xr.Variable(by, list(levels), naming(state.data, by))})
