"""What an effect is an effect on: a quantile, the mean, a probability or a restricted mean."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.curves.distributions import Distributions, of_distributions
from bayes_cq.results.quantiles.distribution import check_points, check_tau, quantile_values
from bayes_cq.results.quantiles.moments import means, values_and_chances
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError

Of = Literal["quantile", "mean", "probability", "restricted_mean"]
# A restricted mean integrates F from where it is this small, over this many steps.
_NEGLIGIBLE, _STEPS = 1e-6, 200


class Values(NamedTuple):
    """Each is (rows, points, 1 + draws). Where censoring hides a value, it lies in a range."""

    found: Array
    least: Array
    most: Array
    #: Which estimates rest on what lies beyond the grid, (rows, points).
    beyond: Array


@dataclass(frozen=True)
class Quantity:
    #: One of `Of`, or the "chance" of each grade of an ordered response.
    of: str
    #: The levels τ, or the values of the response. The mean has one point and no dimension.
    points: Array

    @classmethod
    def asked(cls, of: str, tau: Any, at: Any) -> Self:
        check_choice("of", of, get_args(Of))
        needed = {"quantile": "tau", "mean": ""}.get(of, "at")
        for name, value in (("tau", tau), ("at", at)):
            if (value is None) == (name == needed):
                verb = "needs" if value is None else "takes no"
                raise OptionError(f"An effect with of={of!r} {verb} {name}=.")
        if of == "quantile":
            return cls(of, check_tau(tau))
        return cls(of, np.zeros(1) if of == "mean" else check_points("at", at))

    @property
    def dim(self) -> str:
        return "tau" if self.of == "quantile" else "at"

    def values(self, state: FitState, rows: Covariates, target: str) -> Values:
        thresholds = state.design.for_results.thresholds
        if self.of == "quantile":
            found = quantile_values(state, rows, target, self.points)
            return Values(found, *thresholds.widest(found), thresholds.is_beyond(found[..., 0]))
        work = self._mean if self.of == "mean" else self._up_to_points
        parts = of_distributions(work, state, rows, target)
        return Values(*map(np.concatenate, zip(*parts, strict=True)))

    def _mean(self, some: Distributions) -> Values:
        found, (low, high), beyond = means(some)
        least, most = np.where(low[:, None], -np.inf, found), np.where(high[:, None], np.inf, found)
        return Values(found[:, None], least[:, None], most[:, None], beyond[:, None])

    def _up_to_points(self, some: Distributions) -> Values:
        """Past the last limit of censoring, F may stay as it is there or reach 1 at once."""
        thresholds, points = some.design.thresholds, self.points
        last = thresholds.values[-1] if thresholds.open_ends[1] else np.inf
        seen, hidden = np.minimum(points, last), np.maximum(points - last, 0.0)[:, None]
        if self.of == "chance":
            found = least = most = some.cdf(points) - some.cdf(points - 1)
        elif self.of == "probability":
            found, known = some.cdf(points), some.cdf(seen)
            least, most = known, np.where(hidden > 0, 1.0, known)
        else:
            found = _restricted_means(some, points)
            least = _restricted_means(some, seen) if hidden.any() else found
            most = least + hidden * (1 - some.cdf(seen))
        is_inside = np.isfinite(thresholds.place_of(points))
        beyond = np.broadcast_to(thresholds.is_beyond(points) & is_inside, found.shape[:2])
        return Values(found, least, most, beyond)


def _restricted_means(some: Distributions, ends: Array) -> Array:
    """The mean of min(Y, t), which is t less the area under F up to t."""
    thresholds = some.design.thresholds
    if thresholds.discrete:
        values, chances = values_and_chances(some)
        return np.minimum(values.T, ends[:, None]) @ chances
    start, found = max(thresholds.floor, thresholds.lowest), []
    if np.isinf(start):
        start = some.quantiles(np.array([_NEGLIGIBLE]))[..., 0].min()
    for end in ends:
        own = thresholds.values[(thresholds.values > start) & (thresholds.values < end)]
        edges = np.union1d(np.linspace(min(start, end), end, _STEPS), own)
        middles = (edges[1:] + edges[:-1]) / 2
        found.append(
            end - np.diff(edges) @ some.cdf(middles) if start < end else end + np.zeros(some.shape)
        )
    return np.stack(found, axis=1)
