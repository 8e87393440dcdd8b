"""The predictor η of new rows, at the estimate and in every draw."""

from collections.abc import Iterator

import numpy as np

from bayes_cq.arrays import Array, row_chunks
from bayes_cq.design.products import ArrayModel
from bayes_cq.inference.fitted import Fitted
from bayes_cq.results.unknowns import Unknowns
from bayes_cq.terms.base import Covariates

_CHUNK_CELLS = 1_000_000
# Rows are recovered together up to this many (row, draw) pairs.
_BATCH_DRAWS = 500_000


def predictor_chunks(
    fitted: Fitted, covariates: Covariates, target: str, model: ArrayModel
) -> Iterator[tuple[slice, Array]]:
    """Yield a few rows at a time, with η as (rows, 1 + draws, points); the estimate is first."""
    design, thetas, unknowns = (
        fitted.design,
        fitted.posterior.with_estimate,
        Unknowns(fitted, target),
    )
    # The intercept is the first block, and the same for every row.
    baseline = model.bases[0] @ thetas[:, model.slices[0]].T
    bases = model.all_bases[:, model.basis_slices[0].stop :]
    blocks = [
        np.ascontiguousarray(thetas[:, place].T.reshape(*shape, -1).swapaxes(0, 1))
        for place, shape in zip(model.slices[1:], model.shapes[1:], strict=True)
    ]
    for batch in row_chunks(len(covariates), min(_BATCH_DRAWS // len(thetas), 2000)):
        raw = covariates[batch]
        recovered = design.recover(raw)
        sides = design.sides(recovered)
        adjustment = unknowns.adjustment(raw, recovered, sides)
        for rows in row_chunks(batch.stop - batch.start, _CHUNK_CELLS // baseline.size):
            empty = np.empty((0, rows.stop - rows.start, len(thetas)))
            along_y = [side[rows] @ block for side, block in zip(sides[1:], blocks, strict=True)]
            # Points vary slowest in memory, so that work along y is vectorised across curves.
            eta = np.tensordot(bases, np.concatenate([empty, *along_y]), axes=1)
            eta += baseline[:, None]
            if adjustment is not None:
                eta *= adjustment.scale[rows]
                eta += adjustment.shift[rows]
            eta = np.moveaxis(eta, 0, -1)
            yield slice(batch.start + rows.start, batch.start + rows.stop), eta
    unknowns.report()
