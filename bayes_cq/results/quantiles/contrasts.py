"""Every effect in the response's units: two scenarios, a quantity of each, and their comparison."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.grades import as_labels
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import (
    check_negligible,
    check_options,
    labelled,
    rank_band,
    share_within,
)
from bayes_cq.results.quantiles.changes import Change, Scenario
from bayes_cq.results.quantiles.distribution import check_size
from bayes_cq.results.quantiles.flags import outside_training
from bayes_cq.results.quantiles.population import MOST_EXTRAPOLATED, Population
from bayes_cq.results.quantiles.quantities import Quantity, Values
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.arrays import Array, row_chunks
from bayes_cq.support.errors import DataError, ExtrapolationWarning, OptionError, warn

_CHUNK_VALUES = 2_000_000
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

    @classmethod
    def asked(
        cls,
        tau: Any,
        level: float = 0.9,
        target: str = "observed",
        band: str = "pointwise",
        negligible: Any = None,
        versus: Any = None,
        of: str = "quantile",
        at: Any = None,
        scale: str = "difference",
    ) -> "Comparison":
        """From a user's arguments."""
        check_options(level, band, target)
        check_choice("scale", scale, get_args(Scale))
        quantity = Quantity.asked(of, tau, at)
        if versus is not None:
            if of != "quantile" or not isinstance(versus, Real) or not 0 < float(versus) < 1:
                raise OptionError(
                    f"versus must be one quantile level, as 0.5 is, beside tau; got {versus!r}."
                )
            versus = float(versus)
        return cls(quantity, level, band, target, check_negligible(negligible), versus, scale)

    def values(self, state: FitState, rows: Covariates) -> Values:
        """With that level last."""
        points = np.append(self.quantity.points, self.versus or [])
        return replace(self.quantity, points=points).values(state, rows, self.target)

    def mean(self, state: FitState, population: Population, scenario: Scenario) -> Values:
        return population.mean(
            state, lambda fit, rows: self.values(fit, scenario(rows)), self.quantity.of
        )

    def effect(self, state: FitState, change: Change) -> Values:
        return self.of(*(self.mean(state, change.population, scenario) for scenario in change[:2]))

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
        if state.data.grades and self.quantity.of in ("probability", "chance"):
            result["at"] = as_labels(self.quantity.points, state.data.grades)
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


def average_effect(state: FitState, change: Change, asked: Comparison) -> xr.Dataset:
    result, rows = asked.summary(state, asked.effect(state, change)), change.population.count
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
    return result.assign_coords(outside_training=bool(change.leaving > MOST_EXTRAPOLATED))
