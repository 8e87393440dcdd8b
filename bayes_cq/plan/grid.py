"""Lay the thresholds over the training responses.

The response alone cannot tell two things apart, so a quick regression then takes a second look:

- A skewed response may come from the straight effect of a long-tailed covariate. That is straight
  only on the plain axis, which is taken if the responses are clearly likelier there.
- An extreme response may be a stray. A subject pulls on the fit with every threshold between its
  response and its fitted distribution, so the grid does not reach out to the last few strays.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_cq.data.domains import checked_values
from bayes_cq.data.observations import Observations
from bayes_cq.plan import support
from bayes_cq.plan.axis import need_to_stretch, stretched, within_fences
from bayes_cq.plan.choices import AS_ASKED, Choice
from bayes_cq.plan.heaps import SLACK, closed_up, with_heaps, with_point_masses
from bayes_cq.plan.residuals import QuickRegression
from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.specification.functions import function_of
from bayes_cq.specification.grid import Grid
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arrays import Array, weighted_quantile
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.wording import listing

# A stray lies this many interquartile ranges beyond a quartile of the errors: Tukey's "far out".
_STRAY_FENCE = 3.0
# Times √n, the most subjects left beyond an end. So a larger sample's grid reaches further out.
_MOST_STRAYS = 0.35
# The need to stretch is close to 1 within this factor.
_CLOSE = 1.15
# Fewer distinct times of events than this say too little of an axis.
_LEAST_EVENTS = 5
# Where one value has more than this share, a regression's errors say little.
_MOST_TIED = 0.2
# Covariates explain a skew only if their effects reach over this share of the responses.
_LEAST_REACH = 0.2
# Each margin's share of the grid's length. Little happens there, so its cells are few.
_MARGIN, _THRESHOLDS_PER_MARGIN = 0.3, 10


class GridPlanner:
    """Lays a first grid when it is made, which `allow_for_covariates` may revise."""

    def __init__(self, specification: Specification, data: Observations, axis: str | None) -> None:
        given, function = specification.grid, specification._parsed.function
        self.data, self.bounds, self.name = data, specification.bounds, data.response_name
        if data.grades and self.bounds is None:
            self.bounds = 1.0, float(len(data.grades))
        self.given = np.array(given) if isinstance(given, tuple) else None
        self.rule = Grid() if given == "auto" else Grid(spacing="equal")
        self.rule = given if isinstance(given, Grid) else self.rule
        self.asked = axis or ("plain" if self.rule.spacing == "equal" else self.rule.axis)
        self.limits = support.check_within(data, self.bounds)
        guesses_bounds = self.bounds is None and self.rule.spacing != "equal" and not function
        self.survival = self.bounds is None and bool(data.censoring and data.censoring.survival)
        if self.survival:
            start = 0.0 if data.entry is None else max(float(data.entry.min()), 0.0)
            self.limits = start if start or not function else -np.inf, np.inf
        elif guesses_bounds and support.nears_zero(data):
            self.limits = 0.0, np.inf
        if function:
            checked_values(function, self.name, data.response, data.covariates.rows, rising=True)
        response, weights = support.informative_values(data)
        self.distinct, position = np.unique(response, return_inverse=True)
        self.counts = np.bincount(position, weights)
        if len(self.distinct) < 3:
            found = "is constant" if len(self.distinct) == 1 else "takes only two values"
            raise DataError(
                f"The response {self.name!r} {found} ({listing(self.distinct)}), so it has no "
                "quantile function to model. Check the column."
            )
        paper = specification.term_defaults == "paper"
        #: The axis along which thresholds are equally spaced, and the values that they span.
        self.spacing = self.plain = Thresholds(self.distinct, function=function, isotonic=paper)
        self.spanned = np.ones(len(self.distinct), dtype=bool)
        self.axis_reason, self.axis_is_close = AS_ASKED, False
        if self.rule.spacing != "equal":
            self._resolve()
        self.thresholds = self._lay(self.plain if self.asked == "plain" else self.spacing)

    @property
    def positions(self) -> Array:
        """Each response's, held within the grid."""
        return self.thresholds.position_of(self._within_grid)

    @property
    def _within_grid(self) -> Array:
        return self.data.response.clip(*self.thresholds.values[[0, -1]])

    def _resolve(self) -> None:
        # No single value may dominate the choice.
        subjects = self.counts.sum()
        mass = np.minimum(self.counts, max(support.HEAVY_SHARE * subjects, 1.0))
        need = need_to_stretch(self.plain.positions, mass, subjects)
        # Events are often crowded at the start of a long follow-up, and F must rise there from 0.
        events = mass * np.isin(self.distinct, self.data.response[np.isfinite(self.data.ends[1])])
        by_events = (
            self.survival and not self.plain.function and np.count_nonzero(events) >= _LEAST_EVENTS
        )
        if by_events:
            self.spacing = stretched(
                replace(self.plain, values=self.distinct[events > 0]), events[events > 0]
            )
            self.spacing = replace(self.spacing, values=self.distinct)
        elif need > 1 or self.asked == "stretched":
            self.spacing = stretched(self.plain, mass)
        if self.asked == "auto" and by_events:
            self.axis_reason = "It is a survival time, so the axis follows the times of the events."
        elif self.asked == "auto":
            self.axis_is_close = 1 / _CLOSE < need < _CLOSE
            self.axis_reason = "Equal steps resolve the responses."
            if need > 1:
                self.axis_reason = "The responses are crowded together, or have a long tail."
        self.spanned = within_fences(self.spacing.positions, mass)
        if len(far := self.distinct[~self.spanned]):
            warn(
                f"The response {self.name!r} has values far from the rest: {listing(far)}. "
                "They stay in the fit but do not stretch its grid. Check that they are not typos.",
                DataWarning,
            )

    def allow_for_covariates(self, regression: QuickRegression) -> None:
        inside, weights = self._within_grid, self.data.weights
        axis = replace(self.plain, centre=self.thresholds.centre, width=self.thresholds.width)
        may_trim = self.rule.spacing == "auto" and not self.rule.trim
        is_tied = self.thresholds.discrete or self.counts.max() > _MOST_TIED * self.counts.sum()
        if is_tied or self.data.censoring or not (may_trim or self.asked == "auto"):
            return
        found = regression.of(axis.position_of(inside))
        if axis.width:
            slopes = 1 / np.hypot(self.plain.position_of(inside) - axis.centre, axis.width)
            level = np.average(np.log(slopes), weights=weights)
            found = found._replace(log_density=found.log_density + level)
        for other, reason in self._rivals():
            there = regression.of(other.position_of(inside))
            # A lead of 1 is about two of its standard errors.
            lead = (there.log_density - found.log_density) * weights.sum() ** 0.5
            if not other.heaps.size:
                if there.reach < _LEAST_REACH:
                    continue
                self.axis_is_close = abs(lead - 1) < 1 or (self.axis_is_close and lead < 1)
            if lead > 1:
                axis, found, self.axis_reason = other, there, reason
        if axis.heaps.size:
            self.spacing, self.spanned = axis, np.ones(len(self.distinct), dtype=bool)
        if may_trim:
            low, high = weighted_quantile(found.errors, weights, [0.25, 0.75])
            reach, share = _STRAY_FENCE * (high - low), _MOST_STRAYS / np.sqrt(weights.sum())
            usual = inside[(found.errors >= low - reach) & (found.errors <= high + reach)]
            ends = np.append(usual, weighted_quantile(inside, weights, [share, 1 - share]))
            self.spanned &= (self.distinct >= ends.min()) & (self.distinct <= ends.max())
        self.thresholds = self._lay(axis)

    def _rivals(self) -> Iterator[tuple[Thresholds, str]]:
        if self.asked == "auto" and self.thresholds.width:
            yield self.plain, "The responses are skewed, but the covariates explain that."
        if self.asked == "auto" and (closed := closed_up(self.plain, self.distinct, self.counts)):
            yield closed, "The responses lie in clusters, and the gaps between those are closed up."

    def _lay(self, axis: Thresholds) -> Thresholds:
        distinct, function = self.distinct, axis.function
        laid = self._by_rule(axis) if self.given is None else replace(axis, values=self.given)
        if np.sum((laid.values >= distinct[0]) & (laid.values < distinct[-1])) < 2:
            raise DataError(
                f"Fewer than two thresholds lie within {self.name!r}, which runs from "
                f"{distinct[0]:g} to {distinct[-1]:g}. Put the grid within that range, or trim "
                "less."
            )
        # A root or a power is flat below zero, so whatever the model puts there is a mass at zero.
        if function and np.isfinite(start := function_of(function).start) and "log" not in function:
            laid = replace(laid, lowest=max(laid.lowest, start))
        laid = support.open_where_censored(laid, self.data)
        return support.within_bounds(laid, *self.limits, distinct, self.bounds is not None)

    def _by_rule(self, axis: Thresholds) -> Thresholds:
        grid, distinct, counts = self.rule, self.distinct, self.counts
        cut = bool(grid.trim or grid.isotonic_range)
        if grid.spacing != "equal":
            axis = support.with_walls(axis, distinct, counts, grid.size)
            axis = replace(axis, discrete=True) if self.data.grades else axis
            axis = support.on_lattice(axis, distinct, counts, grid.size, not cut)
        if axis.discrete and cut:
            raise DataError(
                f"{self.name!r} takes few values, and each is a threshold. To trim them, use "
                'spacing="equal".'
            )
        trim = grid.trim * counts.sum() if grid.trim < 0.5 else grid.trim
        depth = np.minimum(np.cumsum(counts), np.cumsum(counts[::-1])[::-1])
        # At a ceiling F jumps to 1, which no spline can follow, so the grid stops short of it.
        kept = self.spanned & (depth > trim * (1 + SLACK)) & (distinct < axis.highest)
        covered = distinct[kept]
        if axis.discrete or len(covered) < 2:
            values = covered if axis.step is None else support.lattice_points(covered, axis.step)
        elif grid.spacing == "quantile":
            levels = np.linspace(0, 1, grid.size)
            values = np.unique(weighted_quantile(covered, counts[kept], levels))
        else:
            start, stop = self.spacing.position_of(covered[[0, -1]])
            values = self.spacing.value_at(np.linspace(start, stop, grid.size))
            values[[0, -1]] = covered[[0, -1]]
        thresholds = replace(axis, values=values)
        if grid.isotonic_range is not None and len(values):
            first, last = values[np.minimum(grid.isotonic_range, len(values)) - 1]
            if first == last and len(values) > 1:
                raise DataError(
                    f"{self.name!r} gives only {len(values)} thresholds, too few for isotonic_"
                    f'range={grid.isotonic_range}. Start the range sooner, or use spacing="equal".'
                )
            thresholds = replace(thresholds, inverted_range=(float(first), float(last)))
        if axis.discrete:
            return with_heaps(thresholds, distinct, counts)
        if grid.spacing == "equal" or axis.heaps.size:
            return thresholds
        return _at_atoms(with_point_masses(thresholds, distinct, counts, self.spanned), distinct)

    @property
    def margins(self) -> Array:
        """Without cells beyond the responses, a fit could put mass there almost for free."""
        found, (lowest, highest) = self.thresholds, self.data.ends
        if self.rule.spacing == "equal":
            return np.empty(0)
        count = -(-len(found.values) // _THRESHOLDS_PER_MARGIN)
        steps = _MARGIN * np.ptp(found.positions) * np.arange(1, count + 1) / count
        below = (found.positions[0] - steps[::-1]) if lowest.min() >= found.values[0] else []
        above = (found.positions[-1] + steps) if highest.max() <= found.values[-1] else []
        values = found.value_at(margins := np.append(below, above))
        return margins[(values > found.lowest) & (values < found.highest)]

    def choices(self) -> Iterator[Choice]:
        found, by_rule = self.thresholds, self.rule.spacing != "equal"
        yield support.values_choice(found, by_rule)
        value, other = ("plain", "stretched") if found.width is None else ("stretched", "plain")
        unusual, runner_up = value != "plain", other if self.axis_is_close else None
        yield Choice("axis", value, self.axis_reason, "Grid(axis=)", unusual, runner_up)
        reason = "It spans the responses." if by_rule and not self.rule.trim else AS_ASKED
        if beyond := self.counts[~self.spanned].sum():
            reason = f"It stops short of {beyond:g} responses far from the rest, which still count."
        yield Choice("grid", found.in_words, reason, "grid=", bool(beyond))
        yield support.bounds_choice(found, self.bounds, self.survival)


def _at_atoms(axis: Thresholds, distinct: Array) -> Thresholds:
    """With a threshold on either side of each large point mass, and no repeats after any."""
    if not len(atoms := axis.atoms):
        return axis
    first, last = axis.values[[0, -1]]
    large = atoms[axis.gaps > np.ptp(axis.positions) / len(axis.values)]
    hair = 1e-6 * (last - first) / len(axis.values)
    values = np.concatenate([axis.values, large, large - hair])
    values = values[(values >= first) & (values <= last)]
    below = distinct[np.searchsorted(distinct, values, "right") - 1]
    is_repeat = np.isin(below, [*atoms, axis.lowest]) & (below >= first)
    return replace(axis, values=np.unique(np.where(is_repeat, below, values)))
