"""A row's score as a function of its response's normal score z, in Hermite's polynomials.

Its part of order k is E[score · He_k(z)] / √k!. The parts' outer products add up to nearly the
score's variance, and so serve as a linear model of the row.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import eval_hermitenorm, ndtri

from bayes_cq.predictors.base import Linearisation
from bayes_cq.specification.links import Link
from bayes_cq.support.arrays import Array

# A shift, a spread and a skew.
_ORDERS = 3


def hermite_parts(
    at: Linearisation, link: Link, weights: Array, by_cell: Callable[[Array, Array, int], Array]
) -> Array:
    """(rows, orders, θ). Each cell counts as −He_(k−1)(z) / √k! times ``by_cell(cells, z, k)``."""
    cells, parts = np.sort(at.cells, axis=1), []
    z = ndtri(link.cdf(cells).clip(1e-12, 1 - 1e-12))
    for order in range(1, _ORDERS + 1):
        own = -eval_hermitenorm(order - 1, z) * by_cell(cells, z, order) * weights[:, None]
        parts.append(at.pull_back_by_row(own) / math.sqrt(math.factorial(order)))
    return np.stack(parts, axis=1)
