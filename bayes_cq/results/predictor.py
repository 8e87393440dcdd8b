"""The predictor η of new rows, at the estimate and in every draw."""

from collections.abc import Iterator

import numpy as np

from bayes_cq.arrays import Array, row_chunks
from bayes_cq.design.design import Design
from bayes_cq.design.products import ArrayModel
from bayes_cq.inference.posterior import Posterior
from bayes_cq.terms.base import Covariates

_CHUNK_CELLS = 400_000
_ROWS_RECOVERED_AT_ONCE = 2000


def predictor_chunks(
    design: Design, posterior: Posterior, covariates: Covariates, model: ArrayModel
) -> Iterator[tuple[slice, Array]]:
    """Yield a few rows at a time, with η as (rows, 1 + draws, points); the estimate is first."""
    thetas = np.vstack([posterior.theta_estimate, posterior.draws])
    # The intercept is the first block, and the same for every row.
    baseline = thetas[:, model.slices[0]] @ model.bases[0].T
    bases = model.all_bases[:, model.basis_slices[0].stop :]
    blocks = [
        thetas[:, place].reshape(len(thetas), *shape).transpose(1, 0, 2).reshape(shape[0], -1)
        for place, shape in zip(model.slices[1:], model.shapes[1:], strict=True)
    ]
    for batch in row_chunks(len(covariates), _ROWS_RECOVERED_AT_ONCE):
        sides = design.sides(design.recover(covariates[batch]))[1:]
        for rows in row_chunks(batch.stop - batch.start, _CHUNK_CELLS // baseline.size):
            count = rows.stop - rows.start
            along_y = [
                (side[rows] @ block).reshape(count * len(thetas), -1)
                for side, block in zip(sides, blocks, strict=True)
            ]
            eta = np.hstack([np.empty((count * len(thetas), 0)), *along_y]) @ bases.T
            eta = eta.reshape(count, *baseline.shape)
            eta += baseline
            yield slice(batch.start + rows.start, batch.start + rows.stop), eta
