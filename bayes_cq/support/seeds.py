"""Random generators from the ``seed`` arguments of the public interface."""

from typing import Any

import numpy as np

from bayes_cq.support.arguments import check_count


def make_generator(seed: Any) -> np.random.Generator:
    """A generator from a ``seed`` argument."""
    if not isinstance(seed, np.random.Generator | None):
        check_count("seed", seed, 0, 2**128)
    return np.random.default_rng(seed)
