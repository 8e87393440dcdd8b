"""Values at given ranks among many draws, found by counting, which vectorises."""

import numpy as np

from bayes_cq.compiled.jit import inner, kernel
from bayes_cq.support.arrays import Array

# Normal draws take about four counts; ties may never be parted.
_MOST_COUNTS = 24
_LARGEST = np.iinfo(np.int64).max


@inner
def _count_below(values: Array, cut: float) -> int:
    total = 0
    for at in range(len(values)):
        total += values[at] < cut
    return total


@inner
def _cut(values: Array, rank: int, cut: float, step: float) -> float:
    """A number with exactly ``rank`` values below it, or NaN. ``step`` is the likely spacing."""
    low, high, at_low, at_high = cut, cut, -1, -1
    for _ in range(_MOST_COUNTS):
        count = _count_below(values, cut)
        if count == rank:
            return cut
        if count < rank:
            low, at_low = cut, count
        else:
            high, at_high = cut, count
        if at_low < 0 or at_high < 0:
            cut, step = cut + step * (rank - count), 1.5 * step
        else:
            share = (rank - at_low) / (at_high - at_low)
            cut = low + (high - low) * min(max(share, 0.2), 0.8)
    return np.nan


@inner
def _ordered(bits: int) -> int:
    """Swap a float's bits with an integer that sorts as the float does."""
    return bits ^ ((bits >> 63) & _LARGEST)


@inner
def _neighbours(values: Array, bits: Array, cut: float) -> tuple[int, int]:
    """The bits of the values next to ``cut``. They are compared as integers, to vectorise."""
    below, above = -_LARGEST, _LARGEST
    for at in range(len(values)):
        key, is_below = _ordered(bits[at]), values[at] < cut
        below = max(below, key if is_below else -_LARGEST)
        above = min(above, _LARGEST if is_below else key)
    return _ordered(below), _ordered(above)


@kernel
def tail_values(draws: Array, rank: int, score: float, spacing: float, found: Array) -> None:
    """Fill ``found`` (series, 2, 2) with the values on either side of each tail of ``rank`` draws.

    The search starts ``score`` standard deviations from the mean, where draws should lie
    ``spacing`` of them apart. Entries are left alone where it fails, as at ties and NaNs.
    """
    count, bits, found_bits = draws.shape[1], draws.view(np.int64), found.view(np.int64)
    for series in range(len(draws)):
        values, first, total, squares = draws[series], draws[series, 0], 0.0, 0.0
        for at in range(count):
            total += values[at] - first
            squares += (values[at] - first) ** 2
        mean, deviation = first + total / count, np.sqrt(squares / count - (total / count) ** 2)
        if not 0 < deviation < np.inf:
            continue
        for tail in range(2):
            start = mean + (2 * tail - 1) * score * deviation
            cut = _cut(values, count - rank if tail else rank, start, spacing * deviation)
            if not np.isnan(cut):
                below, above = _neighbours(values, bits[series], cut)
                found_bits[series, tail, 0], found_bits[series, tail, 1] = below, above
