import numpy as np
import pytest
from scipy.linalg import block_diag

from bayes_cq.design.products import ArrayModel
from tests.helpers import dense_design


@pytest.mark.parametrize("shapes", [[(1, 6)], [(1, 6), (9, 3), (2, 1)], [(1, 4), (2, 5), (30, 1)]])
def test_every_product_matches_the_dense_matrix(shapes):
    rng = np.random.default_rng(0)
    sides = [rng.normal(size=(7, a)) for a, _ in shapes]
    model = ArrayModel([rng.normal(size=(11, b)) for _, b in shapes], [a for a, _ in shapes])
    matrix = dense_design(model, sides)
    by_row = matrix.reshape(7, 11, -1)
    thetas, cells = rng.normal(size=(7, model.size)), rng.normal(size=(7, 11))
    covariance = np.cov(rng.normal(size=(model.size, 99)))
    middles = np.array([np.cov(rng.normal(size=(11, 20))) for _ in range(7)])

    pairs = [
        (model.predictor(sides, thetas[0]), by_row @ thetas[0]),
        (model.transposed(sides, cells), matrix.T @ cells.ravel()),
        (model.transposed_by_row(sides, cells), np.einsum("ilp,il->ip", by_row, cells)),
        (model.gram(sides, cells), matrix.T @ (cells.reshape(-1, 1) * matrix)),
        (model.variances(sides, covariance).ravel(), np.diag(matrix @ covariance @ matrix.T)),
        (
            model.gram_of_rows(sides, model.all_bases.T @ middles @ model.all_bases),
            matrix.T @ block_diag(*middles) @ matrix,
        ),
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, atol=1e-10)
