"""The CDFs of new rows, at the estimate and in every draw, a few rows at a time."""

from collections.abc import Iterator
from dataclasses import replace

from bayes_cq.data.covariates import Covariates
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.predictors.curve_draws import CurveDraws
from bayes_cq.results.curves.targets import TargetAdjuster
from bayes_cq.support.arrays import Array, row_chunks

_CHUNK_CELLS = 1_000_000
# Rows are recovered together up to this many (row, draw) pairs, and this many rows.
_BATCH_DRAWS, _BATCH_ROWS = 500_000, 2000


def curve_chunks(
    state: FitState,
    covariates: Covariates,
    target: str,
    positions: Array | None = None,
    kept: int | None = None,
) -> Iterator[CurveDraws]:
    """At the thresholds that results are read from, or at ``positions``.

    ``kept`` is how many values the caller keeps of a curve, if not all.
    """
    predictor, thetas = (
        predictor_of(state.design.for_results, positions),
        state.posterior.with_estimate,
    )
    adjuster = TargetAdjuster(state, target)
    for batch in row_chunks(len(covariates), min(_BATCH_DRAWS // len(thetas), _BATCH_ROWS)):
        raw = covariates[batch]
        recovered = state.design.recover(raw)
        sides = predictor.sides(recovered)
        curves = replace(predictor.curve_draws(sides, thetas), rows=batch)
        width = len(curves.baseline) if kept is None else kept + curves.bases.shape[1]
        for run in adjuster.adjusted(curves, raw, recovered, sides):
            for rows in row_chunks(run.shape[0], _CHUNK_CELLS // (len(thetas) * width)):
                yield run[rows]
    adjuster.report()
