"""The fitted distributions of some rows, at the estimate and in every draw.

Every result reads F and its quantiles here, and knows nothing of how a curve is made.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.design.design import Design
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.predictors.curve_draws import CurveDraws
from bayes_cq.results.curves import monotone
from bayes_cq.results.curves.groups import grouped_terms, in_new_groups
from bayes_cq.results.curves.targets import TargetAdjuster
from bayes_cq.support.arrays import Array, row_chunks
from bayes_cq.support.threads import Result, threaded

_CHUNK_CELLS = 1_000_000
# Rows are recovered together up to this many (row, draw) pairs, and this many rows.
_BATCH_DRAWS, _BATCH_ROWS = 250_000, 2000


@dataclass(frozen=True, eq=False)
class Distributions:
    """Results are (rows, points, 1 + draws). A *cell* is link(F), and a *position* is y's place."""

    curves: CurveDraws
    #: The one that is `Design.for_results`.
    design: Design
    #: How the curves are made monotone: see `monotone.written`.
    method: str | None = "auto"

    @property
    def rows(self) -> slice:
        return self.curves.rows

    @property
    def shape(self) -> tuple[int, int]:
        return self.curves.shape

    @cached_property
    def _written(self) -> monotone.Written:
        return monotone.written(self.curves, self.design.thresholds, self.design.link, self.method)

    def quantiles(self, tau: Array) -> Array:
        """inf{y : F(y) ≥ τ}."""
        return monotone.invert_chunk(self.curves, tau, self.design.thresholds, self.design.link)

    def cdf(self, y: Array) -> Array:
        return self.cdf_at(self.design.thresholds.place_of(y))

    def cdf_at(self, positions: Array) -> Array:
        """At positions that are shared, or (rows, points). They may be infinite."""
        is_end = np.isinf(positions)
        cells = self.cells_at(np.where(is_end, self.design.thresholds.positions[0], positions))
        return np.where(is_end[..., None], positions[..., None] > 0, self.design.link.cdf(cells))

    def cells_at(self, positions: Array | None = None) -> Array:
        """By default at those that the curves were made at."""
        eta = self._written.curves
        if positions is not None:
            eta = monotone.interpolate(self._written, positions, self.design.thresholds.positions)
        return self.curves.bend(eta).reshape(*self.shape, -1).mT

    def positions_at(self, cells: Array) -> Array:
        """The inverse of `cells_at`, for rising ``cells`` that may be each row's and draw's own."""
        own = np.broadcast_to(cells, (self.shape[0], *cells.shape[-2:])).mT
        targets = self.curves.unbend(own.reshape(-1, own.shape[-1])).T
        found = monotone.invert(self._written, targets, self.design.thresholds)
        return found.reshape(-1, *self.shape).swapaxes(0, 1)


def distributions(
    state: FitState, rows: Covariates, target: str, kept: int | None = None
) -> Iterator[Distributions]:
    """A few rows at a time. ``kept`` is how many quantiles are taken, if nothing else is."""
    for curves in curve_chunks(state, rows, target, kept=kept):
        yield Distributions(curves, state.design.for_results)


def of_distributions(
    work: Callable[[Distributions], Result],
    state: FitState,
    rows: Covariates,
    target: str,
    kept: int | None = None,
) -> list[Result]:
    """What ``work`` makes of each of `distributions`, on threads if there are several."""
    return list(threaded(work, distributions(state, rows, target, kept), least=4))


def cells_by_chunk(
    state: FitState, rows: Covariates, target: str, positions: Array, method: str | None
) -> Iterator[tuple[slice, Array]]:
    """link(F) at finite ``positions``, made monotone by ``method``."""
    design = state.design.for_results
    # A raw curve is the spline itself, unless it is built from its steps between thresholds.
    is_spline = method is None and design.thresholds.knee is None
    is_made_there = is_spline or np.array_equal(positions, design.thresholds.positions)
    for curves in curve_chunks(state, rows, target, positions if is_spline else None):
        found = Distributions(curves, design, method)
        yield found.rows, found.cells_at(None if is_made_there else positions)


def curve_chunks(
    state: FitState,
    covariates: Covariates,
    target: str,
    positions: Array | None = None,
    kept: int | None = None,
) -> Iterator[CurveDraws]:
    """At the thresholds that results are read from, or at ``positions``."""
    predictor = predictor_of(state.design.for_results, positions)
    thetas, adjuster = state.posterior.with_estimate, TargetAdjuster(state, target)
    for batch in row_chunks(len(covariates), min(_BATCH_DRAWS // len(thetas), _BATCH_ROWS)):
        raw = covariates[batch]
        recovered = state.design.recover(raw)
        sides = predictor.sides(recovered)
        curves = replace(predictor.curve_draws(sides, thetas), rows=batch)
        width = len(curves.baseline) if kept is None else kept + curves.bases.shape[1]
        if learned := state.posterior.recalibration:
            # It was learned for members of new groups, whose own effects are unknown.
            applies = in_new_groups(state, raw) & (target != "latent" or not grouped_terms(state))
            columns = learned.columns(state.design, recovered) * applies[:, None]
            width += learned.effects.shape[2]
        curves = adjuster.adjusted(curves, raw, recovered, sides)
        for some in row_chunks(len(raw), _CHUNK_CELLS // (len(thetas) * width)):
            moves = (state.design.link, learned.moves(columns[some])) if learned else None
            yield replace(curves[some], recalibration=moves)
    adjuster.report()
