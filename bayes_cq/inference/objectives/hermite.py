"""A row's score as a function of its response's normal score z, in Hermite's polynomials."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import eval_hermitenorm, ndtri

from bayes_cq.predictors.base import Predictor
from bayes_cq.specification.links import Link
from bayes_cq.support.arrays import Array, row_chunks

_CHUNK_ROWS = 1000


def hermite_parts(
    predictor: Predictor,
    link: Link,
    sides: list[Array],
    theta: Array,
    weights: Array,
    orders: int,
    by_cell: Callable[[Array, Array, int], Array],
) -> Iterator[Array]:
    """Each cell counts as −He_(k−1)(z) / √k! times ``by_cell(cells, z, k)``."""
    for order in range(1, orders + 1):
        parts = []
        for rows in row_chunks(len(weights), _CHUNK_ROWS):
            at = predictor.linearise([side[rows] for side in sides], theta[: predictor.size])
            cells = np.sort(at.cells, axis=1)
            z = ndtri(link.cdf(cells).clip(1e-12, 1 - 1e-12))
            own = -eval_hermitenorm(order - 1, z) * by_cell(cells, z, order)
            parts.append(at.pull_back_by_row(own * weights[rows, None]))
        yield np.vstack(parts) / math.sqrt(math.factorial(order))
