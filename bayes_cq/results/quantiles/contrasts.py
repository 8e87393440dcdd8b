"""Every effect in the response's units: two scenarios, a quantity of each, and their comparison."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.tables.columns import label_text
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import labelled, rank_band, share_within
from bayes_cq.results.curves.groups import of_population
from bayes_cq.results.quantiles.distribution import (
    check_points,
    check_size,
)
from bayes_cq.results.quantiles.flags import outside_training
from bayes_cq.results.quantiles.quantities import Quantity, Values
from bayes_cq.support.arrays import Array, row_chunks
from bayes_cq.support.errors import DataError, ExtrapolationWarning, OptionError, warn
from bayes_cq.support.wording import listing, suggestion

_CHUNK_VALUES = 2_000_000
# An average is flagged once this share of its subjects is extrapolated. Any change takes the
# outermost few beyond the range.
_MOST_EXTRAPOLATED = 0.05
# Beyond this share, a mean over the rows that stay in range no longer speaks for the whole table.
_MOST_LEFT_OUT = 0.25


Scale = Literal["difference", "ratio"]


@dataclass(frozen=True)
class Comparison:
    """What is asked of two scenarios."""

    quantity: Quantity
    level: float = 0.9
    band: str = "pointwise"
    target: str = "observed"
    negligible: tuple[float, float] | None = None
    #: A level whose effect is taken off each of the others'.
    versus: float | None = None
    scale: str = "difference"

    def values(self, state: FitState, rows: Covariates) -> Values:
        """With that level last."""
        points = np.append(self.quantity.points, self.versus or [])
        return replace(self.quantity, points=points).values(state, rows, self.target)

    def of(self, a: Values, b: Values) -> Values:
        if self.scale == "difference":
            found = Values(
                a.found - b.found, a.least - b.most, a.most - b.least, a.beyond | b.beyond
            )
        elif (b.least <= 0).any():
            raise OptionError(
                f"A ratio needs a denominator above zero, and here it reaches {b.least.min():.3g} "
                'in some draws. Use scale="difference", or set bounds=(0, None) if that is true.'
            )
        else:
            found = Values(
                a.found / b.found, a.least / b.most, a.most / b.least, a.beyond | b.beyond
            )
        if self.versus is None:
            return found
        each, last = (Values(*(part[:, at] for part in found)) for at in (slice(-1), [-1]))
        return replace(self, scale="difference", versus=None).of(each, last)

    def summary(self, state: FitState, values: Values, rows: Array | None = None) -> xr.Dataset:
        """Without ``rows`` there is one, which gets no dimension."""
        coords = {
            "row": np.zeros(1) if rows is None else rows,
            self.quantity.dim: self.quantity.points,
        }
        draws, dims = values.found[..., 1:], tuple(coords)
        lower, upper = rank_band(draws, self.level, self.band)
        if any(state.design.thresholds.open_ends):
            lower = np.fmin(lower, rank_band(values.least[..., 1:], self.level, self.band)[0])
            upper = np.fmax(upper, rank_band(values.most[..., 1:], self.level, self.band)[1])
        attrs = {"response": state.data.response_name, "level": self.level, "band": self.band}
        unusual = {"of": self.quantity.of, "scale": self.scale, "versus": self.versus}
        attrs |= {k: v for k, v in unusual.items() if v not in ("quantile", "difference", None)}
        result = labelled(values.found[..., 0], lower, upper, coords, attrs)
        no_effect = 1.0 if self.scale == "ratio" and self.versus is None else 0.0
        result["p_positive"] = dims, np.mean(draws > no_effect, axis=-1)
        if self.negligible is not None:
            result["p_negligible"] = dims, share_within(draws, self.negligible)
        result["extrapolated"] = dims, values.beyond | np.isinf(upper - lower)
        unused = ["row"] * (rows is None) + ["at"] * (self.quantity.of == "mean")
        result = result.squeeze(unused, drop=True)
        # With no dimension at all, it could not be made a table.
        return (result if result.dims else result.expand_dims(of=["mean"])).set_coords(
            "extrapolated"
        )


def contrast(state: FitState, a: Covariates, b: Covariates, asked: Comparison) -> xr.Dataset:
    """Each row of ``a`` against the same row of ``b``; a lone row serves them all."""
    if len(a) != len(b) and 1 not in (len(a), len(b)):
        raise DataError(
            f"a has {len(a)} rows and b has {len(b)}. Give them the same number, or one row to "
            "compare the others with."
        )
    rows = a.rows if len(a) >= len(b) else b.rows
    check_size(5 * len(rows) * len(asked.quantity.points))
    outside = outside_training(state, a) | outside_training(state, b)
    a, b = (side[np.arange(len(rows)) % len(side)] for side in (a, b))
    parts = [
        asked.summary(state, asked.of(*(asked.values(state, x[some]) for x in (a, b))), rows[some])
        for some in _chunks(state, len(rows), asked)
    ]
    return flagged(xr.concat(parts, "row")).assign_coords(outside_training=("row", outside))


def averaged(state: FitState, rows: Covariates, shares: Array, asked: Comparison) -> Values:
    """The quantity's mean over the rows, as one row."""
    sums: list[Any] = [0.0] * len(Values._fields)
    first, kind = rows.distinct()
    rows, shares = rows[first], np.bincount(kind, shares)
    for some in _chunks(state, len(rows), asked):
        values = asked.values(state, rows[some])
        sums = [
            a + np.tensordot(shares[None, some], b, 1) for a, b in zip(sums, values, strict=True)
        ]
    return Values(sums[0], sums[1], sums[2], sums[3] > _MOST_EXTRAPOLATED)


def _chunks(state: FitState, rows: int, asked: Comparison) -> Iterator[slice]:
    return row_chunks(
        rows, _CHUNK_VALUES // (len(asked.quantity.points) * len(state.posterior.draws))
    )


def flagged(result: xr.Dataset) -> xr.Dataset:
    if (beyond := result.extrapolated.to_numpy()).any():
        is_open = np.isinf(result.upper - result.lower).any()
        hidden = " Censoring hides how far, so some limits are infinite."
        warn(
            f"{beyond.sum()} of {beyond.size} differences rest on quantiles beyond the grid; "
            f"`extrapolated` marks them.{hidden if is_open else ''}",
            ExtrapolationWarning,
        )
    return result


@dataclass(frozen=True)
class Change:
    """Of one covariate, in some training rows. Any that it takes out of range are left out."""

    after: Covariates
    before: Covariates
    shares: Array
    in_words: str
    #: The share of the rows that it takes out of range. If that is all, none is left out.
    leaving: float

    @classmethod
    def of(
        cls,
        state: FitState,
        name: str,
        change: Any,
        members: Array,
        by: str | None = None,
        window: Any = None,
    ) -> Self:
        known = of_population(state, state.data.covariates[members], by)
        after, before, in_words = _changed(state, known, name, change, window)
        weights = state.data.weights[members]
        stays = ~(_outside(state, after) | _outside(state, before))
        leaving, used = 1 - weights[stays].sum() / weights.sum(), stays | (not stays.any())
        return cls(
            after[used], before[used], weights[used] / weights[used].sum(), in_words, leaving
        )

    def effect(self, state: FitState, asked: Comparison) -> Values:
        sides = self.after, self.before
        return asked.of(*(averaged(state, rows, self.shares, asked) for rows in sides))


def average_effect(state: FitState, change: Change, asked: Comparison) -> xr.Dataset:
    result, rows = asked.summary(state, change.effect(state, asked)), len(change.shares)
    if change.leaving > _MOST_LEFT_OUT:
        what = (
            f"The mean is over the other {rows}" if change.leaving < 1 else "All are extrapolated"
        )
        warn(
            f"The change {change.in_words} takes {change.leaving:.0%} of the rows outside the "
            f"training data. {what}; `outside_training` marks that.",
            ExtrapolationWarning,
        )
    result = flagged(result).assign_attrs(change=change.in_words, rows=rows)
    return result.assign_coords(outside_training=bool(change.leaving > _MOST_EXTRAPOLATED))


def _outside(state: FitState, rows: Covariates) -> Array:
    return np.any([np.zeros(len(rows), dtype=bool), *state.outside(rows).values()], axis=0)


def _changed(
    state: FitState, known: Covariates, name: str, change: Any, window: Any
) -> tuple[Covariates, Covariates, str]:
    """The rows after and before the change, and the change in words."""
    names = [name for name, _ in state.data.needs]
    if name not in names:
        raise OptionError(f"{name!r} is not a covariate. {suggestion(str(name), names)}")
    if change is None:
        values = state.data.levels.get(name) or np.unique(
            state.data.covariates.numbers.get(name, [])
        )
        change = tuple(values) if len(values) == 2 else 1.0
    is_pair = isinstance(change, tuple | list) and len(change) == 2
    if name in known.labels and not is_pair:
        raise OptionError(
            f"{name!r} is categorical, so give change=(from, to), with two of "
            f"{listing(state.data.levels[name], 12)}."
        )
    inside, when = _within(known, name, window)
    if is_pair:
        before, after = (with_value(known, name, value, inside) for value in change)
        return (
            after,
            before,
            f"{name} from {label_text(change[0])} to {label_text(change[1])}{when}",
        )
    step = check_points("change", change)
    if len(step) != 1:
        raise OptionError(f"change must be one number, which is added to {name!r}, or (from, to).")
    after = known
    if name in known.curves:
        moved = Curves(known.curves[name].values + step * inside, known.curves[name].grid)
        after = replace(after, curves={**known.curves, name: moved})
    if name in known.numbers:
        after = replace(after, numbers={**known.numbers, name: known.numbers[name] + step})
    return after, known, f"{name} {step[0]:+g}{when}"


def _within(known: Covariates, name: str, window: Any) -> tuple[Any, str]:
    """Which of a curve's readings a change reaches, and that in words."""
    if window is None:
        return True, ""
    if name not in known.curves:
        raise OptionError(f"window is a stretch of a curve, and {name!r} is not one.")
    ends, grid = check_points("window", window), known.curves[name].grid
    if len(ends) != 2 or not (inside := (grid >= ends[0]) & (grid <= ends[1])).any():
        raise OptionError(
            f"window must be (from, to) and hold a reading of {name!r}, whose t runs from "
            f"{np.nanmin(grid):g} to {np.nanmax(grid):g}; got {window!r}."
        )
    return inside, f" for t from {ends[0]:g} to {ends[1]:g}"


def with_value(rows: Covariates, name: str, value: Any, inside: Any = True) -> Covariates:
    if name in rows.curves:
        curves, level = rows.curves[name], check_points("change", value)[0]
        values = np.where(inside & ~np.isnan(curves.values), level, curves.values)
        rows = replace(rows, curves={**rows.curves, name: Curves(values, curves.grid)})
    if name in rows.labels:
        labels = np.full(len(rows), label_text(value), dtype=object)
        rows = replace(rows, labels={**rows.labels, name: labels})
    if name in rows.numbers:
        numbers = np.full(len(rows), check_points("change", value)[0])
        rows = replace(rows, numbers={**rows.numbers, name: numbers})
    return rows
