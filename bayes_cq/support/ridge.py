"""A quick, barely penalised regression on columns that are held in parts."""

from typing import NamedTuple

import numpy as np

from bayes_cq.support.arrays import Array, consecutive, row_chunks
from bayes_cq.support.cholesky import Cholesky

# A twentieth of one subject's weight: enough to make the regression solvable.
_RIDGE = 0.05


class Ridge(NamedTuple):
    coefficients: Array
    residuals: Array
    degrees_of_freedom: float


def ridge_regression(parts: list[Array], weights: Array, responses: Array) -> Ridge:
    """The first column is the intercept's, which is not shrunk."""
    size = sum(part.shape[1] for part in parts)
    total = np.zeros((size + 1,) * 2)
    for rows in row_chunks(len(weights), 10_000):
        columns = np.column_stack([*(part[rows] for part in parts), responses[rows]])
        total += columns.T @ (weights[rows, None] * columns)
    gram = total[:size, :size]
    factor = Cholesky(gram, np.append(0.0, np.full(size - 1, _RIDGE)))
    coefficients = factor.solve(total[:size, size])
    places = consecutive([part.shape[1] for part in parts])
    fitted = sum(part @ coefficients[place] for part, place in zip(parts, places, strict=True))
    return Ridge(coefficients, responses - fitted, float(np.sum(factor.inverse * gram)))
