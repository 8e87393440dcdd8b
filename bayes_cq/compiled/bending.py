"""The learned shape g (see `design.shape`): its slopes, its inverse, and sums over its features.

Between knots g is a quadratic, so its inverse is a square root. The number of knots is fixed, so
that the search for a cell's piece can be written out, and the loop over cells vectorises.
"""

import math

import numpy as np

from bayes_cq.compiled.jit import inlined, inner, kernel
from bayes_cq.support.arrays import Array

_KNOTS = 9
# Cells summed at a time, so that a pass for each knot finds them in the nearest cache.
_RUN = 2048
#: The softplus that gives g′ is a straight line down to about 1 / this, and falls off below.
SHARPNESS = 3.0
#: g′ stays above this. At zero F would jump, which the indicators' likelihood does not resist.
LEAST_SLOPE = 0.1
#: What the softplus is given when the series is zero, so that g′ is then 1.
AT_ONE = math.log(math.expm1(SHARPNESS * (1 - LEAST_SLOPE)))
#: Only a wild trial step or prior draw gets this far in log σ, and exp would soon overflow.
MOST_LOG_SPREAD = 50.0


@kernel
def knot_slopes(parameters: Array, basis: Array) -> tuple[Array, Array]:
    """`Shape.slopes`."""
    slopes, rates = np.empty((len(parameters), _KNOTS)), np.empty((len(parameters), _KNOTS))
    for draw in range(len(parameters)):
        for k in range(_KNOTS):
            series = AT_ONE
            for j in range(basis.shape[1]):
                series += SHARPNESS * basis[k, j] * parameters[draw, 1 + j]
            softplus = max(series, 0.0) + math.log1p(math.exp(-abs(series)))
            slopes[draw, k], rates[draw, k] = (
                LEAST_SLOPE + softplus / SHARPNESS,
                math.exp(series - softplus),
            )
    return slopes, rates


@inlined
def _knot(pieces: Array, k: int) -> tuple[float, ...]:
    """g, u, g′ and g″ where a piece starts."""
    return pieces[k, 0], pieces[k, 1], pieces[k, 2], pieces[k, 3]


@inlined
def _past(value: float, later: tuple[float, ...], piece: tuple[float, ...]) -> tuple[float, ...]:
    """The ``later`` piece if the value lies that high. Choosing number by number vectorises."""
    past = value >= later[0]
    return (
        later[0] if past else piece[0],
        later[1] if past else piece[1],
        later[2] if past else piece[2],
        later[3] if past else piece[3],
    )


@inner
def _bend(values: Array, cells: Array, gains: Array, pieces: Array) -> None:
    """``gains`` comes in holding each value's scale."""
    # Read before the loop, or the compiler must assume that its writes could change them.
    a, b, c, d, e = (
        _knot(pieces, 0),
        _knot(pieces, 1),
        _knot(pieces, 2),
        _knot(pieces, 3),
        _knot(pieces, 4),
    )
    f, g, h, i = _knot(pieces, 5), _knot(pieces, 6), _knot(pieces, 7), _knot(pieces, 8)
    lowest = a[0], a[1], a[2], 0.0
    for at in range(len(values)):
        scale = gains[at]
        value = values[at] * scale
        piece = _past(value, c, _past(value, b, _past(value, a, lowest)))
        piece = _past(value, f, _past(value, e, _past(value, d, piece)))
        piece = _past(value, i, _past(value, h, _past(value, g, piece)))
        height, knot, slope, bend = piece
        rise = value - height
        steepness = math.sqrt(abs(slope * slope + 2 * bend * rise))
        # One division serves both results.
        shared = 1 / (steepness * (slope + steepness))
        cells[at] = knot + 2 * rise * steepness * shared
        gains[at] = scale * (slope + steepness) * shared


@kernel
def bend(
    values: Array, scales: Array, knots: Array, heights: Array, slopes: Array, draws: Array
) -> tuple[Array, Array]:
    """u = g⁻¹(scale · value), and its slope in the value.

    Each row has its own scale, and the g of its draw: ``heights`` and ``slopes`` at the knots.
    """
    cells, gains, pieces = np.empty(values.shape), np.empty(values.shape), np.zeros((_KNOTS, 4))
    first = 0
    for row in range(len(values)):
        for at in range(values.shape[1]):
            gains[row, at] = scales[row]
        # Rows that share a draw share one loop, which is slow to start.
        if row + 1 < len(values) and draws[row + 1] == draws[row]:
            continue
        for k in range(_KNOTS):
            pieces[k, 0], pieces[k, 1], pieces[k, 2] = (
                heights[draws[row], k],
                knots[k],
                slopes[draws[row], k],
            )
        for k in range(_KNOTS - 1):
            pieces[k, 3] = (pieces[k + 1, 2] - pieces[k, 2]) / (knots[k + 1] - knots[k])
        run = slice(first * values.shape[1], (row + 1) * values.shape[1])
        _bend(values.reshape(-1)[run], cells.reshape(-1)[run], gains.reshape(-1)[run], pieces)
        first = row + 1
    return cells, gains


@kernel
def reciprocal_spreads(sums: Array, limit: float) -> tuple[Array, Array]:
    """1 / σ, and the slope of log σ in its terms' sum, which it follows until near ``limit``."""
    scales, slopes = np.empty(len(sums)), np.empty(len(sums))
    for at in range(len(sums)):
        total = min(max(sums[at], -MOST_LOG_SPREAD), MOST_LOG_SPREAD)
        share = 1 / math.sqrt(math.sqrt(1 + (total / limit) ** 4))
        scales[at], slopes[at] = math.exp(-total * share), share**5
    return scales, slopes


@kernel
def spread_and_shape(
    eta: Array, scales: Array, parameters: Array, knots: Array, basis: Array, by_slope: Array
) -> tuple[Array, Array]:
    """The cells g⁻¹(η / σ), and their slopes in η, given each row's 1 / σ and `Shape.arrays`."""
    if not len(parameters):
        cells, gains = np.empty(eta.shape), np.empty(eta.shape)
        for row in range(len(eta)):
            for at in range(eta.shape[1]):
                cells[row, at], gains[row, at] = eta[row, at] * scales[row], scales[row]
        return cells, gains
    slopes, heights = knot_slopes(parameters.reshape(1, -1), basis)[0], np.empty((1, _KNOTS))
    for k in range(_KNOTS):
        heights[0, k] = knots[_KNOTS // 2] + parameters[0]
        for j in range(_KNOTS):
            heights[0, k] += by_slope[k, j] * slopes[0, j]
    return bend(eta, scales, knots, heights, slopes, np.zeros(len(eta), np.int64))


@inlined
def _square_above(cell: float, knot: float) -> float:
    above = cell - knot if cell - knot > 0 else 0.0
    return above * above


@kernel
def feature_sums(cells: Array, by_cell: Array, by_row: Array, knots: Array) -> Array:
    """The sum over all cells of by_row · by_cell · each of `Shape.features`."""
    sums, width = np.zeros(2 + _KNOTS), cells.shape[1]
    rows = max(_RUN // width, 1)
    weights, flat = np.empty(rows * width), cells.reshape(-1)
    for first in range(0, len(cells), rows):
        count = min(rows, len(cells) - first)
        for row in range(count):
            own, source, factor = weights[row * width :], by_cell[first + row], by_row[first + row]
            for at in range(width):
                own[at] = factor * source[at]
        run, total, moment = flat[first * width :], 0.0, 0.0
        for at in range(count * width):
            total += weights[at]
            moment += weights[at] * run[at]
        sums[0] += total
        sums[1] += moment
        # Three knots share a pass, to read each cell less often. So _KNOTS is a multiple of three.
        for k in range(0, _KNOTS, 3):
            low, middle, high = knots[k], knots[k + 1], knots[k + 2]
            a = b = c = 0.0
            for at in range(count * width):
                cell, weight = run[at], weights[at]
                a += weight * _square_above(cell, low)
                b += weight * _square_above(cell, middle)
                c += weight * _square_above(cell, high)
            sums[2 + k] += a
            sums[3 + k] += b
            sums[4 + k] += c
    return sums


@inner
def _fill_features(features: Array, cells: Array, factor: float, knots: Array) -> None:
    """``factor`` times `Shape.features` of one subject's cells."""
    for at in range(len(cells)):
        features[0, at], features[1, at] = factor, factor * cells[at]
    for k in range(_KNOTS):
        knot, feature = knots[k], features[2 + k]
        for at in range(len(cells)):
            feature[at] = factor * _square_above(cells[at], knot)


@inner
def _times_matrix(product: Array, functions: Array, lower: Array, upper: Array) -> None:
    """``functions`` times M, which is diag(lower), or else M_lm = lower_l · upper_m for l ≤ m."""
    count, width = product.shape
    if not len(upper):
        for j in range(count):
            for at in range(width):
                product[j, at] = functions[j, at] * lower[at]
        return
    # Three running sums advance together, so that none waits for its own last step.
    for i in range(0, count, 3):
        j, k = min(i + 1, count - 1), min(i + 2, count - 1)
        f, g, h, p, q, r = (
            functions[i],
            functions[j],
            functions[k],
            product[i],
            product[j],
            product[k],
        )
        a = b = c = 0.0
        for at in range(width):
            rising, falling = lower[at], upper[at]
            a, b, c = a + rising * f[at], b + rising * g[at], c + rising * h[at]
            p[at], q[at], r[at] = falling * a, falling * b, falling * c
        a = b = c = 0.0
        for step in range(width):
            # An unsigned index needs no test for counting from the end.
            back = np.uint64(width - 1 - step)
            rising, falling = lower[back], upper[back]
            p[back], q[back], r[back] = (
                p[back] + rising * a,
                q[back] + rising * b,
                r[back] + rising * c,
            )
            a, b, c = a + falling * f[back], b + falling * g[back], c + falling * h[back]


@inner
def _add(total: Array, part: Array) -> None:
    for at in range(len(total)):
        total[at] += part[at]


@inner
def _dots(found: Array, left: Array, right: Array) -> None:
    """``left`` times the transpose of ``right``. At this size BLAS spends most time on copies."""
    rows, columns = len(left) - 1, len(right) - 1
    # Nine sums advance together. At an edge, the last row or column is simply done again.
    for i in range(0, rows + 1, 3):
        j, k = min(i + 1, rows), min(i + 2, rows)
        f, g, h = left[i], left[j], left[k]
        for m in range(0, columns + 1, 3):
            n, o = min(m + 1, columns), min(m + 2, columns)
            p, q, r = right[m], right[n], right[o]
            fp = fq = fr = gp = gq = gr = hp = hq = hr = 0.0
            for at in range(len(f)):
                fp, fq, fr = fp + f[at] * p[at], fq + f[at] * q[at], fr + f[at] * r[at]
                gp, gq, gr = gp + g[at] * p[at], gq + g[at] * q[at], gr + g[at] * r[at]
                hp, hq, hr = hp + h[at] * p[at], hq + h[at] * q[at], hr + h[at] * r[at]
            found[i, m], found[i, n], found[i, o] = fp, fq, fr
            found[j, m], found[j, n], found[j, o] = gp, gq, gr
            found[k, m], found[k, n], found[k, o] = hp, hq, hr


@kernel
def function_products(
    eta: Array,
    cells: Array,
    spreads: Array,
    knots: Array,
    functions: Array,
    lower: Array,
    upper: Array,
    by_row: Array,
    among_features: Array,
    features_times: Array,
) -> None:
    """Each subject's f M fᵀ, for its functions f of y and the M of `_times_matrix`.

    The rows of ``functions`` are: −η; bases that have covariate sides; the features of g, times
    −σ; and the intercept's basis. This fills in the first and third for each subject. The first
    two kinds' rows of the result go to ``by_row``. For the features, only sums over subjects are
    needed: of f M fᵀ in ``among_features``, and of f M in ``features_times``.
    """
    own, features = by_row.shape[1], len(among_features)
    count = own + features
    product, square = np.empty((count, eta.shape[1])), np.empty((features, features))
    # Flat, since one long loop is quicker than many short ones.
    sums = (
        (among_features.reshape(features**2), square.reshape(features**2)),
        (features_times.reshape(features_times.size), product[own:].reshape(features_times.size)),
    )
    for row in range(len(eta)):
        for at in range(eta.shape[1]):
            functions[0, at] = -eta[row, at]
        if features:
            _fill_features(functions[own:], cells[row], -spreads[row], knots)
        _times_matrix(product, functions, lower[row], upper[row])
        _dots(by_row[row], product[:own], functions)
        if features:
            _dots(square, product[own:], functions[own:count])
            for total, part in sums:
                _add(total, part)
