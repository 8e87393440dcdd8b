"""Look for two covariates whose effects do not simply add."""

from collections.abc import Collection, Mapping

import numpy as np

from bayes_cq.support.arrays import Array

# In standard deviations, so that no far row decides a test.
_FARTHEST = 2.5


def _contrasts(values: Array, shares: Array) -> list[Array]:
    """Of unit variance: a number itself, or each label against the rest."""
    columns = [values]
    if values.dtype == object:
        labels = sorted(set(values))
        columns = [(values == label) * 1.0 for label in labels[len(labels) == 2 :]]
    found = []
    for column in columns:
        centred = column - shares @ column
        if (deviation := np.sqrt(shares @ centred**2)) > 0:
            limit = np.inf if values.dtype == object else _FARTHEST
            scores = (centred / deviation).clip(-limit, limit)
            found.append(scores - shares @ scores)
    return found


def clearest_product(
    scores: Array,
    median: Array,
    covariates: Mapping[str, Array],
    joined: Collection[frozenset[str]],
    weights: Array,
) -> tuple[tuple[str, str], list[Array], int] | None:
    """The pair whose product the scores follow most, two views of it, and how many were tried.

    Pairs in ``joined`` are left out. Each view has unit variance, and none along its two factors.
    """
    shares = weights / weights.sum()
    each = [(name, c) for name, values in covariates.items() for c in _contrasts(values, shares)]
    names = [name for name, _ in each]
    tried = np.triu(
        [[a != b and frozenset((a, b)) not in joined for a in names] for b in names] or [[False]]
    )
    if not tried.any():
        return None
    columns = np.column_stack([column for _, column in each])
    means, squares = columns.T * shares @ columns, columns.T**2 * shares @ columns**2
    sizes = columns.T * (shares * scores) @ columns / np.sqrt(np.maximum(squares - means**2, 1e-9))
    a, b = np.unravel_index(np.argmax(abs(sizes) * tried), sizes.shape)
    own, root = np.column_stack([np.ones(len(scores)), columns[:, [a, b]]]), np.sqrt(shares)
    product, views = columns[:, a] * columns[:, b], []
    # An effect that varies along y acts as its product with the median, and takes up part of this.
    for taken in (own, np.column_stack([own, own[:, 1:] * (median - shares @ median)[:, None]])):
        left = product - taken @ np.linalg.lstsq(taken * root[:, None], product * root)[0]
        views.append(left / max(np.sqrt(shares @ left**2), 1e-6))
    return (names[a], names[b]), views, int(tried.sum())
