"""Cholesky routines without SciPy's per-call checks, which dominate at these sizes."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from bayes_cq.support.arrays import Array

# Rounding can leave a nearly singular sum indefinite; the least of these repairs is used.
_JITTERS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6)


class Cholesky:
    """The factor C of ``matrix`` + diag(``diagonal``) = C Cᵀ."""

    def __init__(self, matrix: Array, diagonal: Array) -> None:
        for jitter in _JITTERS:
            system = matrix.copy()
            entries = system.ravel()[:: len(system) + 1]
            entries += diagonal
            if jitter:
                entries *= 1 + jitter
            self.lower, failed = lapack.dpotrf(system.T, lower=True, overwrite_a=True)
            if not failed:
                return
        raise np.linalg.LinAlgError("The posterior precision is not positive definite.")

    def solve(self, right: Array) -> Array:
        return lapack.dpotrs(self.lower, right, lower=True)[0]

    @cached_property
    def inverse_factor(self) -> Array:
        """C⁻¹."""
        return lapack.dtrtri(self.lower, lower=True)[0]

    @cached_property
    def inverse(self) -> Array:
        lower = lapack.dlauum(self.inverse_factor, lower=True)[0]
        whole = np.add(lower, lower.T, order="C")
        np.fill_diagonal(whole, lower.diagonal())
        return whole

    def coloured(self, noise: Array) -> Array:
        """Rows of standard normals, given the covariance `inverse`."""
        return blas.dtrsm(1.0, self.lower, noise.T, lower=True, trans_a=1).T
