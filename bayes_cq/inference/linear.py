"""Cholesky routines without SciPy's per-call checks, which dominate at these sizes."""

import numpy as np
from scipy.linalg import lapack

from bayes_cq.arrays import Array


class Cholesky:
    """The factor C of ``matrix`` + diag(``diagonal``) = C Cᵀ."""

    def __init__(self, matrix: Array, diagonal: Array) -> None:
        total = matrix.diagonal() + diagonal
        # Rounding can leave a nearly singular sum indefinite; the least repair is used.
        for jitter in (0.0, *np.logspace(-14, -6, 5)):
            system = matrix.copy()
            system.flat[:: len(system) + 1] = total * (1 + jitter)
            self.lower, failed = lapack.dpotrf(system.T, lower=True, overwrite_a=True)
            if not failed:
                return
        raise np.linalg.LinAlgError("The posterior precision is not positive definite.")

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.lower.diagonal()).sum())

    def solve(self, right: Array) -> Array:
        return lapack.dpotrs(self.lower, right, lower=True)[0]

    def inverse_factor(self) -> Array:
        """C⁻¹."""
        return lapack.dtrtri(self.lower, lower=True)[0]

    def inverse(self) -> Array:
        factor = self.inverse_factor()
        return factor.T @ factor

    def colour(self, noise: Array) -> Array:
        """Rows of standard normals, given the inverse of the matrix as their covariance."""
        return lapack.dtrtrs(self.lower, noise.T, lower=True, trans=1)[0].T
