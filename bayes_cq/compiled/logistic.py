"""The logit link over subjects (rows) and thresholds (columns), each result in one sweep."""

import math

import numpy as np

from bayes_cq.arrays import Array
from bayes_cq.compiled.jit import inlined, inner, kernel


@inlined
def both_chances(eta: float) -> tuple[float, float]:
    """The larger and the smaller of F and 1 − F, to 1e-14, with |η| taken as at most 40.

    The C library's exp does not vectorise. This one is a power of two times a Padé ratio, whose
    division is shared with the logistic function's.
    """
    halvings = (abs(eta) if abs(eta) < 40.0 else 40.0) * (1 / math.log(2.0))
    whole = np.rint(halvings)
    x = (halvings - whole) * math.log(2.0)
    even = 1 + x * x * (1 / 9 + x * x * (1 / 1008))
    odd = x * (1 / 2 + x * x * (1 / 72 + x * x * (1 / 30240)))
    power = np.int64((1023 - np.int32(whole)) << 52).view(np.float64)
    larger, smaller = even + odd, (even - odd) * power
    scale = 1 / (larger + smaller)
    return larger * scale, smaller * scale


@inner
def _row_derivatives(cells: Array, curvature: Array, first_below: int, weight: float) -> float:
    """Turn a subject's η into its scores, fill ``curvature``, and return the log-likelihood."""
    misfit, product = 0.0, 1.0
    for at in range(len(cells)):
        sign = 1.0 if at >= first_below else -1.0
        margin = sign * cells[at]
        larger, smaller = both_chances(margin)
        # One log serves the whole row. The factor keeps 2000 thresholds from underflowing.
        product *= larger * 2**0.5
        misfit += abs(margin) - margin
        cells[at] = weight * sign * (smaller if margin > 0 else larger)
        curvature[at] = weight * larger * smaller
    return weight * (math.log(product) - misfit / 2 - len(cells) * math.log(2**0.5))


@kernel
def derivatives(cells: Array, curvature: Array, first_below: Array, weights: Array) -> float:
    """`_row_derivatives` for every subject."""
    total = 0.0
    for row in range(len(cells)):
        total += _row_derivatives(cells[row], curvature[row], first_below[row], weights[row])
    return total


@kernel
def calibration_cells(cells: Array, variances: Array, intervals: Array, weights: Array) -> None:
    """Turn η into F, sorted along each row, and fill ``intervals`` with F's weighted steps.

    ``variances`` is multiplied by the weighted slope of the curvature, in η's own order.
    """
    size = cells.shape[1]
    for row in range(len(cells)):
        weight, falls = weights[row], 0
        for at in range(size):
            larger, smaller = both_chances(cells[row, at])
            cdf = larger if cells[row, at] > 0 else smaller
            variances[row, at] *= weight * larger * smaller * (1 - 2 * cdf)
            cells[row, at] = cdf
        for at in range(size - 1):
            falls += cells[row, at + 1] < cells[row, at]
        for at in range(size if falls else 0):
            value, place = cells[row, at], at
            while place and cells[row, place - 1] > value:
                cells[row, place] = cells[row, place - 1]
                place -= 1
            cells[row, place] = value
        intervals[row, 0] = weight * cells[row, 0]
        for at in range(size - 1):
            intervals[row, at + 1] = weight * (cells[row, at + 1] - cells[row, at])
