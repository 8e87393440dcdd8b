"""A subject's rising function g (see `design.form`): its slopes, its inverse and its parts.

g is its value at the median plus Σ slope_k · H_k(u), where H_k integrates the kth knot's hat
function from the median. So between knots g is a quadratic, and its inverse is a square root. The
number of knots is fixed, so that the search for a cell's piece can be written out, and the loop
over cells vectorises.
"""

import math

import numpy as np

from bayes_cq.compiled.jit import inlined, inner, kernel
from bayes_cq.support.arrays import Array

_KNOTS = 9
_MIDDLE = _KNOTS // 2
#: The softplus that gives the shape's slopes is straight down to about 1 / this, then falls off.
SHARPNESS = 3.0
#: They stay above this. At zero F would jump, which the indicators' likelihood does not resist.
LEAST_SLOPE = 0.1
#: What the softplus is given when the series is zero, so that the slopes are then 1.
AT_ONE = math.log(math.expm1(SHARPNESS * (1 - LEAST_SLOPE)))
#: Only a wild trial step or prior draw gets this far in a log spread, and exp would soon overflow.
MOST_LOG_SPREAD = 50.0
#: A straight spread would reach zero, so it bends away from that at about the root of this.
FLOOR = 0.005


@kernel
def knot_slopes(parameters: Array, basis: Array, ends: Array) -> tuple[Array, Array]:
    """For each row of a `Shape`'s parameters: its slopes, and their logs' slopes in the series."""
    slopes, rates = np.empty((len(parameters), _KNOTS)), np.empty((len(parameters), _KNOTS))
    for draw in range(len(parameters)):
        for k in range(_KNOTS):
            series, stretch = AT_ONE, 0.0
            for j in range(basis.shape[1]):
                series += SHARPNESS * basis[k, j] * parameters[draw, 1 + j]
            for j in range(ends.shape[1]):
                stretch += ends[k, j] * parameters[draw, 1 + basis.shape[1] + j]
            softplus = max(series, 0.0) + math.log1p(math.exp(-abs(series)))
            slope = LEAST_SLOPE + softplus / SHARPNESS
            slopes[draw, k] = slope * math.exp(min(max(stretch, -MOST_LOG_SPREAD), MOST_LOG_SPREAD))
            rates[draw, k] = math.exp(series - softplus) / slope
    return slopes, rates


@kernel
def limited(sums: Array, limits: Array, power: float) -> tuple[Array, Array]:
    """Each row of ``sums``, levelling off at its limit; and the slope of that.

    The first row is log σ. Given a ``power``, it is σ to that power that is straight in the sum.
    """
    values, rates = sums.copy(), np.ones(sums.shape)
    for at in range(sums.shape[1] if power else 0):
        line = 1 - FLOOR + (1 + FLOOR) * power * sums[0, at]
        root = math.sqrt(line * line + 4 * FLOOR)
        values[0, at], rates[0, at] = math.log((line + root) / 2) / power, (1 + FLOOR) / root
    for row in range(len(limits)):
        value, rate, inverse = values[row], rates[row], 1 / limits[row]
        for at in range(len(value)):
            total = value[at] if value[at] < MOST_LOG_SPREAD else MOST_LOG_SPREAD
            total = total if total > -MOST_LOG_SPREAD else -MOST_LOG_SPREAD
            square = total * inverse * total * inverse
            share = 1 / math.sqrt(math.sqrt(1 + square * square))
            value[at] = total * share
            rate[at] *= share * share * share * share * share
    return values, rates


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
        value = values[at]
        piece = _past(value, c, _past(value, b, _past(value, a, lowest)))
        piece = _past(value, f, _past(value, e, _past(value, d, piece)))
        piece = _past(value, i, _past(value, h, _past(value, g, piece)))
        height, knot, slope, bend = piece
        rise = value - height
        steepness = math.sqrt(abs(slope * slope + 2 * bend * rise))
        # One division serves both results.
        shared = 1 / (steepness * (slope + steepness))
        cells[at] = knot + 2 * rise * steepness * shared
        gains[at] = (slope + steepness) * shared


@kernel
def bend(values: Array, knots: Array, medians: Array, slopes: Array) -> tuple[Array, Array]:
    """u = g⁻¹(value), and its slope in the value. Each row has its own g."""
    cells, gains, pieces = np.empty(values.shape), np.empty(values.shape), np.zeros((_KNOTS, 4))
    halves, inverses = np.empty(_KNOTS - 1), np.empty(_KNOTS - 1)
    for k in range(_KNOTS - 1):
        halves[k], inverses[k] = (knots[k + 1] - knots[k]) / 2, 1 / (knots[k + 1] - knots[k])
    for row in range(len(values)):
        own, pieces[_MIDDLE, 0] = slopes[row], medians[row]
        for k in range(_KNOTS):
            pieces[k, 1], pieces[k, 2] = knots[k], own[k]
        for k in range(_KNOTS - 1):
            pieces[k, 3] = (own[k + 1] - own[k]) * inverses[k]
        for step in range(_MIDDLE):
            up, down = _MIDDLE + step, _MIDDLE - 1 - step
            pieces[up + 1, 0] = pieces[up, 0] + (own[up] + own[up + 1]) * halves[up]
            pieces[down, 0] = pieces[down + 1, 0] - (own[down] + own[down + 1]) * halves[down]
        _bend(values[row], cells[row], gains[row], pieces)
    return cells, gains


@inlined
def _hat(offset: float, hat: tuple[float, ...]) -> float:
    """H_k at an offset from its knot, given the knot's row of `hats`."""
    left, right, over_left, over_right, at_median = hat
    below = offset if offset > -left else -left
    above = offset if offset < right else right
    below, above = below if below < 0 else 0.0, above if above > 0 else 0.0
    return below + below * below * over_left + above - above * above * over_right - at_median


@inlined
def _hat_of(hats: Array, k: int) -> tuple[float, ...]:
    return hats[k, 0], hats[k, 1], hats[k, 2], hats[k, 3], hats[k, 4]


@kernel
def hats_of(knots: Array) -> Array:
    """For each knot: how far its hat reaches each way, half their inverses, and a constant."""
    hats = np.zeros((_KNOTS, 5))
    for k in range(_KNOTS):
        hats[k, 0] = knots[k] - knots[k - 1] if k else math.inf
        hats[k, 1] = knots[k + 1] - knots[k] if k + 1 < _KNOTS else math.inf
        hats[k, 2], hats[k, 3] = 0.5 / hats[k, 0], 0.5 / hats[k, 1]
        hats[k, 4] = _hat(knots[_MIDDLE] - knots[k], _hat_of(hats, k))
    return hats


@inner
def _fill_parts(parts: Array, cells: Array, factors: Array, knots: Array, hats: Array) -> None:
    """One subject's 1 and H_k at its cells, each times its factor."""
    for at in range(len(cells)):
        parts[0, at] = factors[0]
    for k in range(_KNOTS):
        part, factor, knot, hat = parts[1 + k], factors[1 + k], knots[k], _hat_of(hats, k)
        for at in range(len(cells)):
            part[at] = factor * _hat(cells[at] - knot, hat)


@kernel
def parts_at(cells: Array, knots: Array) -> Array:
    """1 and each H_k at a list of cells, (1 + knots, cells)."""
    parts = np.empty((1 + _KNOTS, len(cells)))
    _fill_parts(parts, cells, np.ones(1 + _KNOTS), knots, hats_of(knots))
    return parts


@kernel
def unbend(cells: Array, knots: Array, medians: Array, slopes: Array) -> Array:
    """The inverse of `bend`."""
    values, hats = np.empty(cells.shape), hats_of(knots)
    for row in range(len(cells)):
        for at in range(cells.shape[1]):
            value = medians[row]
            for k in range(_KNOTS):
                value += slopes[row, k] * _hat(cells[row, at] - knots[k], _hat_of(hats, k))
            values[row, at] = value
    return values


@kernel
def part_sums(cells: Array, by_cell: Array, knots: Array) -> Array:
    """For each row, the sum over its cells of by_cell · each of `parts_at`."""
    sums, hats = np.empty((len(cells), 1 + _KNOTS)), hats_of(knots)
    for row in range(len(cells)):
        own, weights = cells[row], by_cell[row]
        # Three knots share a pass, to read each cell less often. So _KNOTS is a multiple of three.
        for k in range(0, _KNOTS, 3):
            low, middle, high = knots[k], knots[k + 1], knots[k + 2]
            p, q, r = _hat_of(hats, k), _hat_of(hats, k + 1), _hat_of(hats, k + 2)
            a = b = c = total = 0.0
            for at in range(len(own)):
                cell, weight = own[at], weights[at]
                a += weight * _hat(cell - low, p)
                b += weight * _hat(cell - middle, q)
                c += weight * _hat(cell - high, r)
                total += weight
            sums[row, 0], sums[row, 1 + k], sums[row, 2 + k], sums[row, 3 + k] = total, a, b, c
    return sums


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
            # All are read before any is written, since the last rows may be one and the same.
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


@inner
def _mix(mixed: Array, weights: Array, rates: Array, parts: Array) -> None:
    """Each row of ``mixed`` is its rate times a weighted sum of the ten ``parts``."""
    for row in range(len(mixed)):
        own, w, rate = mixed[row], weights[row], rates[row]
        a, b, c, d, e, f, g, h, i, j = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9]
        for at in range(len(own)):
            low = a * parts[0, at] + b * parts[1, at] + c * parts[2, at] + d * parts[3, at]
            high = g * parts[6, at] + h * parts[7, at] + i * parts[8, at] + j * parts[9, at]
            own[at] = rate * (low + e * parts[4, at] + f * parts[5, at] + high)


@kernel
def function_products(
    cells: Array,
    factors: Array,
    rates: Array,
    by_sum: Array,
    knots: Array,
    functions: Array,
    lower: Array,
    upper: Array,
    by_row: Array,
    among_parts: Array,
    parts_times: Array,
) -> None:
    """Each subject's f M fᵀ, for its functions f of y and the M of `_times_matrix`.

    The rows of ``functions`` are: those of the spread's sums; bases that have covariate sides; the
    parts of g, times their ``factors``; and the intercept's basis. This fills in the first and
    third for each subject. The first two kinds' rows of the result go to ``by_row``. For the parts,
    only sums over subjects are needed: of f M fᵀ in ``among_parts``, and of f M in ``parts_times``.
    """
    own, parts, hats = by_row.shape[1], len(among_parts), hats_of(knots)
    count = own + parts
    product, square = np.empty((count, cells.shape[1])), np.empty((parts, parts))
    # Flat, since one long loop is quicker than many short ones.
    sums = (
        (among_parts.reshape(parts**2), square.reshape(parts**2)),
        (parts_times.reshape(parts_times.size), product[own:].reshape(parts_times.size)),
    )
    for row in range(len(cells)):
        _fill_parts(functions[own:], cells[row], factors[row], knots, hats)
        _mix(functions[: len(by_sum)], by_sum, rates[row], functions[own:])
        _times_matrix(product, functions, lower[row], upper[row])
        _dots(by_row[row], product[:own], functions)
        _dots(square, product[own:], functions[own:count])
        for total, part in sums:
            _add(total, part)
