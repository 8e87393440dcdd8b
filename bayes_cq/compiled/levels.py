"""Pass probabilities through a `Recalibration`, a rising broken line from (0, 0) to (1, 1)."""

import numpy as np

from bayes_cq.compiled.jit import kernel
from bayes_cq.support.arrays import Array

# This share of the model's own density always stays, so that every response remains possible.
_KEPT = 0.03


@kernel
def mapped(chances: Array, moves: Array, which: Array, inverse: bool) -> Array:
    """Each row of ``chances`` has the row of ``moves`` that ``which`` names."""
    size, found = moves.shape[1], np.empty(chances.shape)
    before, after = np.ones(size + 2), np.ones(size + 2)
    before[0] = after[0] = 0.0
    for k in range(size):
        before[1 + k] = (k + 0.5) / size
    start, end = (after, before) if inverse else (before, after)
    for row in range(len(chances)):
        # Sorted by insertion, since the levels are seldom out of order.
        for k in range(size):
            level, at = min(max(before[1 + k] + moves[which[row], k], 0.0), 1.0), 1 + k
            while after[at - 1] > level:
                after[at], at = after[at - 1], at - 1
            after[at] = level
        for k in range(1, 1 + size):
            after[k] += _KEPT * (before[k] - after[k])
        for point in range(chances.shape[1]):
            chance, k = chances[row, point], 0
            for knot in range(1, 1 + size):
                k += start[knot] < chance
            share = (chance - start[k]) / (start[k + 1] - start[k])
            found[row, point] = end[k] + share * (end[k + 1] - end[k])
    return found
