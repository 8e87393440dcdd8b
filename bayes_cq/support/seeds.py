"""Random generators from the ``seed`` arguments of the public interface."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_cq.support.arguments import check_count
from bayes_cq.support.arrays import Array


def make_generator(seed: Any) -> np.random.Generator:
    """A generator from a ``seed`` argument."""
    if not isinstance(seed, np.random.Generator | None):
        check_count("seed", seed, 0, 2**128)
    return np.random.default_rng(seed)


def keyed_normals(keys: Array, count: int) -> Array:
    """For each whole number, evenly spread normal scores in an order that it alone decides."""
    # The finaliser of the SplitMix64 generator, which needs no state and so serves all at once.
    mixed: Array = (keys.astype(np.uint64)[:, None] << np.uint64(32)) + np.arange(
        count, dtype=np.uint64
    )
    for shift, factor in (
        (30, 0xBF58476D1CE4E5B9),
        (27, 0x94D049BB133111EB),
        (31, 0x9E3779B97F4A7C15),
    ):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return ndtri((np.arange(count) + 0.5) / count)[mixed.argsort(axis=1)]
