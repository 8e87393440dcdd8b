"""The posterior density that nutpie samples: that of `graph`, from the fast forms.

PyTensor takes about a minute to compile that graph, again for each new shape. These loops compile
once, in seconds, for every model.
"""

import numpy as np

from bayes_cq.compiled.nuts_density import log_density
from bayes_cq.compiled.whitening import to_coefficients, to_point
from bayes_cq.inference.nuts.whitening import Whitening
from bayes_cq.inference.search.mode import Mode
from bayes_cq.support.arrays import Array


class Density:
    """A function of a point: log λ, followed by the whitened coefficients."""

    def __init__(self, mode: Mode) -> None:
        precision, whitening = mode.marginal.precision, Whitening.at(mode)
        self.objective = mode.objective
        self.rate = float(mode.rate)
        self.forms = precision.hyper_forms
        penalties = np.vstack([precision.penalties, precision.fixed])
        # One memory layout for every argument means one compile for every model.
        self.whitening = tuple(
            np.require(part, requirements=["C", "W"])
            for part in (penalties, whitening.informed, whitening.coupling, whitening.constants)
        )
        self.compiled = mode.objective.compiled()

    def theta(self, point: Array) -> Array:
        return to_coefficients(point, self.whitening)[0]

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The log density, and its gradient."""
        if self.compiled is not None:
            return log_density(point, *self.compiled, self.rate, self.forms, self.whitening)
        parts = to_coefficients(point, self.whitening)
        value, gradient = self.objective.value_and_gradient(parts[0])
        prior, by_point = to_point(self.rate * gradient, parts, self.forms, point, self.whitening)
        return self.rate * value + prior, by_point
