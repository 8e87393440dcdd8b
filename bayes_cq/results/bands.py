"""Credible bands from draws. Draws lie along the last axis, and a band's points before it."""

from numbers import Real
from statistics import NormalDist
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from bayes_cq.data.observations import Observations
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError

Band = Literal["pointwise", "simultaneous"]
BANDS = get_args(Band)
Target = Literal["observed", "latent"]
# Fewer values than this are not worth loading compiled code for.
_MOST_SORTED = 200_000


def check_options(level: Any = 0.9, band: Any = "pointwise", target: Any = "observed") -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise OptionError(f"level must lie strictly between 0 and 1, as 0.9 does; got {level!r}.")
    check_choice("band", band, BANDS)
    check_choice("target", target, get_args(Target))


def rank_band(draws: Array, level: float, band: str) -> tuple[Array, Array]:
    """Equal-tailed limits. A simultaneous band takes the tails that hold whole draws.

    Ranks do not depend on the scale, so this suits skewed and bounded results.
    """
    count = draws.shape[-1]
    # A fresh draw falls below the k-th smallest of n with probability k / (n + 1).
    tail = max((1 - level) / 2 * (count + 1) - 1, 0.0)
    if band == "pointwise" and draws.size > _MOST_SORTED and 2 * (int(tail) + 2) < count:
        ordered, tail = _around_limits(draws, int(tail) + 1), tail % 1
    else:
        ordered = np.sort(draws, axis=-1)
    place = np.full((*draws.shape[:-1], 1), tail)
    if band == "simultaneous":
        # Each draw helps to set the envelope that it is judged by, so go one rank further out.
        outermost = np.quantile(depths(draws), 1 - level, axis=-1, keepdims=True) - 1
        place = np.clip(outermost, 0.0, place)
    return _between_ranks(ordered, place), _between_ranks(ordered[..., ::-1], place)


def with_band(level: float, band: str, values: Array) -> Array:
    """The estimate, which comes before the draws, and its limits."""
    return np.array([values[..., 0], *rank_band(values[..., 1:], level, band)])


def depths(draws: Array) -> Array:
    """For each draw, how many others are as far out as it is, at the point where that is fewest."""
    from scipy.stats import rankdata

    from_below, from_above = rankdata(draws, "max", axis=-1), rankdata(-draws, "max", axis=-1)
    return np.minimum(from_below, from_above).min(axis=-2, keepdims=True) - 1


def _around_limits(draws: Array, rank: int) -> Array:
    """The four sorted draws that border the two tails of ``rank`` draws, without a sort."""
    from bayes_cq.compiled.ranks import tail_values

    count = draws.shape[-1]
    series = np.require(draws, float, ["C", "W"]).reshape(-1, count)
    found, normal = np.full((len(series), 2, 2), np.nan), NormalDist()
    score = -normal.inv_cdf(rank / count)
    tail_values(series, rank, score, 1 / (count * normal.pdf(score)), found)
    left = np.isnan(found).any(axis=(1, 2))
    found[left] = np.sort(series[left])[:, [[rank - 1, rank], [-1 - rank, -rank]]]
    return found.reshape(*draws.shape[:-1], 4)


def _between_ranks(ordered: Array, place: Array) -> Array:
    rank = np.minimum(place.astype(int), ordered.shape[-1] - 2)
    near, far = np.take_along_axis(ordered, rank, -1), np.take_along_axis(ordered, rank + 1, -1)
    # An open limit is infinite, and stays so.
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(near), near, near + (place - rank) * (far - near))[..., 0]


def check_negligible(negligible: Any) -> tuple[float, float] | None:
    """The ``negligible`` argument as a range."""
    if negligible is None:
        return None
    try:
        low, high = (-negligible, negligible) if isinstance(negligible, Real) else negligible
        if float(low) < float(high):
            return float(low), float(high)
    except (TypeError, ValueError):
        pass
    raise OptionError(f"negligible must be a positive number or (low, high); got {negligible!r}.")


def share_within(draws: Array, limits: tuple[float, float]) -> Array:
    return np.mean((draws >= limits[0]) & (draws <= limits[1]), axis=-1)


def labelled(
    estimate: Array, lower: Array, upper: Array, coords: dict[str, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    """The Dataset that every numeric result is."""
    # The estimate is not a draw, so a narrow band of skewed draws could just miss it.
    parts = {
        "estimate": estimate,
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
    }
    dims = tuple(coords)
    return xr.Dataset({name: (dims, part) for name, part in parts.items()}, coords, attrs)


def banded(
    values: Array,
    coords: dict[str, Any],
    attrs: dict[str, Any],
    level: float,
    band: str = "pointwise",
) -> xr.Dataset:
    estimate, lower, upper = with_band(level, band, values)
    return labelled(estimate, lower, upper, coords, attrs)


def naming(data: Observations, name: str) -> dict[str, str]:
    """Attributes by which xarray, and our own plots, label an axis."""
    return {"long_name": data.long_names.get(name, name)} | (
        {"units": data.units[name]} if name in data.units else {}
    )
