"""The covariates of the paper's simulation, in the forms that its methods use."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayes_cq as cq
from bayes_cq.support.arrays import Array, trapezoid_weights
from bayes_cq.support.splines import SplineBasis

T = np.linspace(0, 10, 30)


@dataclass(frozen=True)
class Features:
    """Training rows first, then the new rows."""

    count: int
    scalar: Array
    scores: Array
    curves: Array

    def with_intercept(self, *more: Array) -> Array:
        return np.column_stack([np.ones(len(self.scalar)), self.scalar, *more])

    def curve_spline(self, size: int) -> tuple[Array, Array]:
        """Integrals of the curves against a spline basis, and each one's roughness."""
        basis = SplineBasis.make(0, 10, size)
        return self.curves @ (trapezoid_weights(T)[:, None] * basis(T)), basis.penalty

    def scalar_spline(self, size: int) -> tuple[Array, Array]:
        x = self.scalar[:, 0]
        basis = SplineBasis.make(x[: self.count].min(), x[: self.count].max(), size)
        return basis(x), basis.penalty


def features(train: pd.DataFrame, new: pd.DataFrame) -> Features:
    """Curves are recovered by FPCA to 95% of the variance, and centred."""
    both, count = pd.concat([train, new]), len(train)
    scalar, readings = both.filter(["x"]).to_numpy(), both.filter(like="w_")
    if readings.empty:
        return Features(count, scalar, np.empty((len(both), 0)), np.empty((len(both), 0)))
    curves = cq.Curves(readings, T)
    fpca = cq.FPCA(curves[:count], pve=0.95)
    centred = fpca.recover(curves).values - fpca.mean.to_numpy()
    return Features(count, scalar, fpca.scores(curves).score.to_numpy(), centred)
