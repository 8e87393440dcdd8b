"""How much worse a θ fits the data than the quadratic expansion at the mode says it does."""

import numpy as np

from bayes_cq.inference.search.mode import Mode
from bayes_cq.support.arrays import Array, row_chunks

# A draw that is wrong enough to matter shows in this many subjects.
_SUBJECTS = 150
_AT_ONCE = 25


class Misfit:
    """In log posterior. It is zero where the Gaussian approximation is exact."""

    def __init__(self, mode: Mode) -> None:
        self.objective, share = mode.objective.thinned(_SUBJECTS, coarse=True)
        self.at, self.rate = self.objective.expand(mode.expansion.theta), mode.rate / share

    def __call__(self, thetas: Array) -> Array:
        at = self.at
        steps = thetas - at.theta
        promised = at.value + steps @ at.gradient - np.vecdot(steps @ at.information, steps) / 2
        found = np.empty(len(thetas))
        for rows in row_chunks(len(thetas), _AT_ONCE):
            found[rows] = self.objective.values(thetas[rows])
        return np.nan_to_num(self.rate * (promised - found), nan=np.inf, posinf=np.inf)
