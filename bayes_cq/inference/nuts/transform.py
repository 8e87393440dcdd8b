"""The whitening as a PyMC transform."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_cq.inference.nuts.whitening import Whitening


class WhiteningTransform(Transform):
    """PyMC transform for ``Normal(0, sigma)``, from whose ``sigma`` it reads D(λ)."""

    name = "whitened"
    ndim_supp = 1

    def __init__(self, whitening: Whitening) -> None:
        self.informed, self.coupling = whitening.informed, whitening.coupling
        self.is_rest, self.diagonal, self.pull, self.target = whitening.constants

    def _parts(self, inputs: Any) -> tuple[Any, Any, Any]:
        """The informed block's factor, and the others' means and standard deviations."""
        (sigma,) = (each for each in inputs if getattr(each, "dtype", "").startswith("float"))
        prior = 1 / pt.sqr(sigma)
        block = self.coupling[:, self.informed] + np.eye(len(self.informed)) * prior[self.informed]
        total = prior + self.diagonal
        return pt.linalg.cholesky(block), self.pull / total, 1 / pt.sqrt(total)

    def _offset(self, factor: Any, rest: Any) -> Any:
        return _solve(factor, self.target[self.informed] - pt.dot(self.coupling, rest), lower=True)

    def backward(self, value: Any, *inputs: Any) -> Any:
        factor, mean, deviation = self._parts(inputs)
        rest = self.is_rest * (mean + deviation * value)
        informed = _solve(factor.T, value[self.informed] + self._offset(factor, rest), lower=False)
        return rest[self.informed].set(informed)

    def forward(self, value: Any, *inputs: Any) -> Any:
        factor, mean, deviation = self._parts(inputs)
        informed = factor.T @ value[self.informed] - self._offset(factor, self.is_rest * value)
        return ((value - mean) / deviation)[self.informed].set(informed)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        factor, _, deviation = self._parts(inputs)
        return (self.is_rest * pt.log(deviation)).sum() - pt.log(pt.diagonal(factor)).sum()


def _solve(triangle: Any, right: Any, lower: bool) -> Any:
    return pt.linalg.solve_triangular(triangle, right, lower=lower, b_ndim=1, check_finite=False)
