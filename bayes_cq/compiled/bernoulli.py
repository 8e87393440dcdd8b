"""The Bernoulli log-likelihood of cells, by subject (row) and threshold (column).

Both engines use these loops. A link is given by its `Link.code`, and a subject's indicators by
the first threshold at or above its response.
"""

import math

import numpy as np

from bayes_cq.compiled.jit import inlined, inner, kernel
from bayes_cq.support.arrays import Array

_LOGIT, _PROBIT = 0, 1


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


@inlined
def _logit(
    cells: Array, curvature: Array, first_below: Array, weights: Array, values: Array, curved: bool
) -> None:
    """`derivatives` for the logit. Inlining makes ``curved`` a constant, so the loop vectorises."""
    # One log serves a whole row. Its product starts high, so that 2000 halves cannot underflow.
    products, start = np.empty(len(cells)), 2.0 ** (cells.shape[1] // 2)
    for row in range(len(cells)):
        first, weight, misfit, product = first_below[row], weights[row], 0.0, start
        for at in range(cells.shape[1]):
            eta, below = cells[row, at], at >= first
            larger, smaller = both_chances(eta)
            margin = eta if below else -eta
            product *= larger
            misfit += margin - abs(eta)
            cells[row, at] = (smaller if margin > 0 else larger) * (weight if below else -weight)
            if curved:
                curvature[row, at] = weight * larger * smaller
        products[row], values[row] = product, misfit / 2
    for row in range(len(cells)):
        values[row] += math.log(products[row]) - math.log(start)


@inner
def _probit(eta: float, below: bool) -> tuple[float, float, float, float]:
    """The log-likelihood, the score, the negated curvature, and that one's slope."""
    sign = 1.0 if below else -1.0
    margin = sign * eta
    log_density = -margin * margin / 2 - math.log(2 * math.pi) / 2
    if margin < -30.0:
        # Φ would soon underflow, so φ / Φ comes from Laplace's continued fraction.
        ratio = -margin - 1 / (margin + 2 / (margin + 3 / (margin + 4 / margin)))
        value = log_density - math.log(ratio)
    elif margin > 8.5:
        # Φ rounds to 1.
        ratio, value = 0.0, 0.0
    else:
        cdf = math.erfc(-margin / 2**0.5) / 2
        ratio, value = math.exp(log_density) / cdf, math.log(cdf)
    curvature = ratio * (ratio + margin)
    slope = ratio * (1 - curvature) - curvature * (ratio + margin)
    return value, sign * ratio, curvature, sign * slope


@inner
def _cloglog(eta: float, below: bool) -> tuple[float, float, float, float]:
    """As `_probit`."""
    hazard = math.exp(100.0 if eta > 100.0 else eta)
    if not below:
        return -hazard, -hazard, hazard, hazard
    if eta < -30.0:
        return eta, 1.0, 0.0, 0.0
    if eta > 4.0:
        return 0.0, 0.0, 0.0, 0.0
    cdf = -math.expm1(-hazard)
    ratio = hazard * (1 - cdf) / cdf
    curvature = max(ratio * (ratio + hazard - 1), 0.0)
    slope = ratio * (hazard - curvature) - curvature * (ratio + hazard - 1)
    return math.log(cdf), ratio, curvature, slope


@inner
def _other_link(link: int, eta: float, below: bool) -> tuple[float, float, float, float]:
    return _probit(eta, below) if link == _PROBIT else _cloglog(eta, below)


@kernel
def link_logs(link: int, cells: Array) -> Array:
    """`Link.logs`."""
    found = np.empty((4, len(cells)))
    for at in range(len(cells)):
        eta = cells[at]
        if link == _LOGIT:
            larger, smaller = both_chances(eta)
            log_cdf = min(eta, 0.0) - math.log1p(smaller / larger)
            log_rest, slope = log_cdf - eta, math.copysign(larger - smaller, -eta)
            log_density = log_cdf + log_rest
        else:
            log_cdf, log_rest = _other_link(link, eta, True)[0], _other_link(link, eta, False)[0]
            log_density, slope = eta + log_rest, 1 + log_rest
            if link == _PROBIT:
                log_density, slope = -(eta * eta + math.log(2 * math.pi)) / 2, -eta
        found[0, at] = log_cdf
        found[1, at] = log_rest
        found[2, at] = log_density
        found[3, at] = slope
    return found


@kernel
def derivatives(
    link: int, cells: Array, curvature: Array, first_below: Array, weights: Array
) -> Array:
    """Turn ``cells`` into weighted scores, and return each row's unweighted log-likelihood.

    ``curvature`` gets the weighted, negated second derivatives, unless it has no columns.
    """
    values = np.zeros(len(cells))
    if link == _LOGIT and curvature.shape[1]:
        _logit(cells, curvature, first_below, weights, values, True)
    elif link == _LOGIT:
        _logit(cells, curvature, first_below, weights, values, False)
    else:
        for row in range(len(cells)):
            for at in range(cells.shape[1]):
                value, score, own, _ = _other_link(link, cells[row, at], at >= first_below[row])
                values[row] += value
                cells[row, at] = weights[row] * score
                if curvature.shape[1]:
                    curvature[row, at] = weights[row] * own
    return values


@kernel
def scale_by_curvature_slope(
    link: int, cells: Array, variances: Array, first_below: Array, weights: Array
) -> None:
    """Multiply ``variances`` by the weighted slope of each cell's negated curvature."""
    for row in range(len(cells)):
        first, weight = first_below[row], weights[row]
        if link == _LOGIT:
            for at in range(cells.shape[1]):
                larger, smaller = both_chances(cells[row, at])
                slope = larger * smaller * (larger - smaller)
                variances[row, at] *= weight * (-slope if cells[row, at] > 0 else slope)
        else:
            for at in range(cells.shape[1]):
                variances[row, at] *= weight * _other_link(link, cells[row, at], at >= first)[3]


@kernel
def sorted_logistic(cells: Array) -> None:
    """Turn the logit's ``cells`` into F, sorted along each row."""
    size = cells.shape[1]
    for row in range(len(cells)):
        falls = 0
        for at in range(size):
            larger, smaller = both_chances(cells[row, at])
            cells[row, at] = larger if cells[row, at] > 0 else smaller
        for at in range(size - 1):
            falls += cells[row, at + 1] < cells[row, at]
        # Few rows fall, and those are nearly in order, which suits an insertion sort.
        for at in range(size if falls else 0):
            value, place = cells[row, at], at
            while place and cells[row, place - 1] > value:
                cells[row, place] = cells[row, place - 1]
                place -= 1
            cells[row, place] = value
