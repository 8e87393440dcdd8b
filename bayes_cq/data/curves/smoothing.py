"""EM's step for the mean and the components of curves: a penalised regression for each."""

import numpy as np
from scipy.special import softmax

from bayes_cq.support.arrays import Array


def smooth_columns(
    columns: Array,
    normal: Array,
    targets: Array,
    offset: Array,
    prior_sd: Array,
    relative_weights: Array,
    noise: float,
) -> tuple[float, float]:
    """Refit each row of ``columns`` in turn and in place, by ridge regression given the others.

    Their normal equations have the blocks ``normal[j, k]``. The first, the mean, is shrunk toward
    −``offset`` with ``prior_sd[0]``, and its level and trend are free; the rest toward zero with
    ``prior_sd[1]``. Returns the degrees of freedom, and the fall in the sum of squares.
    """
    freedom = 0.0
    for j, (blocks, target) in enumerate(zip(normal, targets, strict=True)):
        columns[j], scale = 0.0 if j else -offset, prior_sd[min(j, 1)]
        right = scale * (target - np.einsum("kab,kb->a", blocks, columns))
        matrix, weights = blocks[j] * np.outer(scale, scale), blocks[j].trace() * relative_weights
        step, used = _averaged_ridge(matrix, right, 0 if j else 2, weights, noise)
        columns[j] += scale * step
        freedom += used
    fitted = np.einsum("jkab,kb->ja", normal, columns)
    return freedom, float(np.sum(columns * (2 * targets - fitted)))


def _averaged_ridge(
    matrix: Array, right: Array, free: int, weights: Array, noise: float
) -> tuple[Array, float]:
    """(matrix + weight · I)⁻¹ right, averaged over the ``weights``; and the degrees of freedom.

    Each counts by its marginal likelihood, and spares the first ``free`` unknowns. Averaging, not
    picking the best, keeps EM's map continuous.
    """
    whole = np.column_stack([matrix[:, free:], right])
    of_free = np.linalg.solve(matrix[:free, :free], whole[:free])
    rest = whole[free:] - matrix[free:, :free] @ of_free
    sizes, axes = np.linalg.eigh(rest[:, :-1])
    along, totals = rest[:, -1] @ axes, sizes.clip(0) + weights[:, None]
    evidence = np.sum(along**2 / totals / noise - np.log(totals), axis=1)
    inverses = softmax((evidence + len(right) * np.log(weights)) / 2) @ (1 / totals)
    found = axes @ (along * inverses)
    first = of_free[:, -1] - of_free[:, :-1] @ found
    return np.append(first, found), free + float(sizes.clip(0) @ inverses)
