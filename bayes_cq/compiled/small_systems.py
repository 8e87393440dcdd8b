"""Each curve's small system in FPCA, for which a call to LAPACK costs more than the arithmetic."""

import numpy as np

from bayes_cq.compiled.jit import inner, kernel
from bayes_cq.support.arrays import Array

# Systems that are worked on side by side: enough to vectorise, and few enough to stay in cache.
_SIDE_BY_SIDE = 96


@kernel
def sweep(packed: Array, place: Array) -> None:
    """In each column, turn the symmetric [[·, bᵀ], [b, A]] into [[·, (A⁻¹b)ᵀ], [A⁻¹b, −A⁻¹]].

    A is positive definite, and entry (i, j) is in row ``place[i, j]``.
    """
    size, systems = len(place), packed.shape[1]
    work, ratio = np.empty((len(packed), _SIDE_BY_SIDE)), np.empty((size, _SIDE_BY_SIDE))
    for start in range(0, systems, _SIDE_BY_SIDE):
        count = min(_SIDE_BY_SIDE, systems - start)
        for entry in range(len(packed)):
            _copy(work[entry], packed[entry, start:], count)
        for k in range(1, size):
            pivot = place[k, k]
            for at in range(count):
                work[pivot, at] = -1 / work[pivot, at]
            for i in range(size):
                if i == k:
                    continue
                edge = place[i, k]
                for at in range(count):
                    ratio[i, at] = -work[edge, at] * work[pivot, at]
                for j in range(i + 1):
                    entry = place[i, j]
                    for at in range(0 if j == k else count):
                        work[entry, at] -= work[edge, at] * ratio[j, at]
                _copy(work[edge], ratio[i], count)
        for entry in range(len(packed)):
            _copy(packed[entry, start:], work[entry], count)


@inner
def _copy(target: Array, source: Array, count: int) -> None:
    for at in range(count):
        target[at] = source[at]
