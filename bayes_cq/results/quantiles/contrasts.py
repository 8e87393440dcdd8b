"""Differences between the quantiles of two scenarios, in the response's units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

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
    quantile_values,
)
from bayes_cq.results.quantiles.flags import outside_training
from bayes_cq.support.arrays import Array, row_chunks
from bayes_cq.support.errors import DataError, ExtrapolationWarning, OptionError, warn
from bayes_cq.support.wording import listing, suggestion

_CHUNK_VALUES = 2_000_000
# An average is flagged once this share of its subjects is extrapolated. Any change takes the
# outermost few beyond the range.
_MOST_EXTRAPOLATED = 0.05
# Beyond this share, a mean over the rows that stay in range no longer speaks for the whole table.
_MOST_LEFT_OUT = 0.25


@dataclass(frozen=True)
class ContrastOptions:
    """What is asked of a difference."""

    tau: Array
    level: float
    band: str
    target: str
    negligible: tuple[float, float] | None


def contrast(state: FitState, a: Covariates, b: Covariates, options: ContrastOptions) -> xr.Dataset:
    """Q given each row of ``a`` less Q given the same row of ``b``; a lone row serves them all."""
    if len(a) != len(b) and 1 not in (len(a), len(b)):
        raise DataError(
            f"a has {len(a)} rows and b has {len(b)}. Give them the same number, or one row to "
            "compare the others with."
        )
    rows = a.rows if len(a) >= len(b) else b.rows
    check_size(5 * len(rows) * len(options.tau))
    outside = outside_training(state, a) | outside_training(state, b)
    a, b = (side[np.arange(len(rows)) % len(side)] for side in (a, b))
    parts, flags = [], []
    thresholds = state.design.for_results.thresholds
    for chunk, pair, beyond in _pairs(state, a, b, options):
        part = _summary(state, pair[0] - pair[1], {"row": rows[chunk], "tau": options.tau}, options)
        if any(thresholds.open_ends):
            (least_a, most_a), (least_b, most_b) = (thresholds.widest(q[..., 1:]) for q in pair)
            lower = rank_band(least_a - most_b, options.level, options.band)[0]
            upper = rank_band(most_a - least_b, options.level, options.band)[1]
            part["lower"], part["upper"] = np.fmin(part.lower, lower), np.fmax(part.upper, upper)
        parts.append(part)
        flags.append(beyond)
    return _flagged(xr.concat(parts, "row"), np.vstack(flags)).assign_coords(
        outside_training=("row", outside)
    )


def average_effect(
    state: FitState,
    name: str,
    change: Any,
    options: ContrastOptions,
    by: str | None,
    members: Array,
) -> xr.Dataset:
    """The contrast of a change in one covariate, averaged over those training rows.

    Rows that the change takes out of the covariate's range are left out, unless all are.
    """
    known = of_population(state, state.data.covariates[members], by)
    after, before, described = _changed(state, known, name, change)
    weights, stays = (
        state.data.weights[members],
        ~(_outside(state, after) | _outside(state, before)),
    )
    leaving, used = 1 - weights[stays].sum() / weights.sum(), stays | (not stays.any())
    shares = weights[used] / weights[used].sum()
    mean: Any = 0.0
    extrapolated: Any = 0.0
    for chunk, pair, beyond in _pairs(state, after[used], before[used], options):
        mean = mean + np.tensordot(shares[chunk], pair[0] - pair[1], axes=1)
        extrapolated = extrapolated + shares[chunk] @ beyond
    result = _summary(state, mean, {"tau": options.tau}, options)
    if leaving > _MOST_LEFT_OUT:
        what = f"The mean is over the other {used.sum()}" if stays.any() else "All are extrapolated"
        warn(
            f"The change {described} takes {leaving:.0%} of the rows outside the training data. "
            f"{what}; `outside_training` marks that.",
            ExtrapolationWarning,
        )
    result = _flagged(result, extrapolated > _MOST_EXTRAPOLATED)
    result = result.assign_attrs(change=described, rows=int(used.sum()))
    return result.assign_coords(outside_training=bool(leaving > _MOST_EXTRAPOLATED))


def _outside(state: FitState, rows: Covariates) -> Array:
    return np.any([np.zeros(len(rows), dtype=bool), *state.outside(rows).values()], axis=0)


def _pairs(
    state: FitState, a: Covariates, b: Covariates, options: ContrastOptions
) -> Iterator[tuple[slice, list[Array], Array]]:
    """For a few rows at a time: both sides' quantiles, and which estimates lie beyond the grid."""
    cells = len(options.tau) * len(state.posterior.draws)
    for chunk in row_chunks(len(a), _CHUNK_VALUES // cells):
        pair = [quantile_values(state, rows[chunk], options.target, options.tau) for rows in (a, b)]
        beyond = [state.design.thresholds.is_beyond(values[..., 0]) for values in pair]
        yield chunk, pair, beyond[0] | beyond[1]


def _summary(
    state: FitState, values: Array, coords: dict[str, Any], options: ContrastOptions
) -> xr.Dataset:
    draws, dims = values[..., 1:], tuple(coords)
    attrs = {"response": state.data.response_name, "level": options.level, "band": options.band}
    result = labelled(values[..., 0], *rank_band(draws, options.level, options.band), coords, attrs)
    result["p_positive"] = dims, np.mean(draws > 0, axis=-1)
    if options.negligible is not None:
        result["p_negligible"] = dims, share_within(draws, options.negligible)
    return result


def _flagged(result: xr.Dataset, beyond: Array) -> xr.Dataset:
    if beyond.any():
        warn(
            f"{beyond.sum()} of {beyond.size} differences rest on quantiles beyond the grid; "
            "`extrapolated` marks them.",
            ExtrapolationWarning,
        )
    return result.assign_coords(extrapolated=(result.estimate.dims, beyond))


def _changed(
    state: FitState, known: Covariates, name: str, change: Any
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
    if is_pair and name not in known.curves:
        before, after = (with_value(known, name, value) for value in change)
        return after, before, f"{name} from {label_text(change[0])} to {label_text(change[1])}"
    step = check_points("change", change)
    if len(step) != 1:
        raise OptionError(f"change must be one number, which is added to {name!r}.")
    if name in known.curves:
        moved = Curves(known.curves[name].values + step, known.curves[name].grid)
        after = replace(known, curves={**known.curves, name: moved})
    else:
        after = replace(known, numbers={**known.numbers, name: known.numbers[name] + step})
    return after, known, f"{name} {step[0]:+g}"


def with_value(rows: Covariates, name: str, value: Any) -> Covariates:
    if name in rows.labels:
        labels = np.full(len(rows), label_text(value), dtype=object)
        rows = replace(rows, labels={**rows.labels, name: labels})
    if name in rows.numbers:
        numbers = np.full(len(rows), check_points("change", value)[0])
        rows = replace(rows, numbers={**rows.numbers, name: numbers})
    return rows
