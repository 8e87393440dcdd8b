"""The two meanings of a weight: how many subjects a row is, or how many it was sampled from."""

import numpy as np

from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataWarning, warn

WEIGHT_TYPES = ("frequency", "sampling")

# Counts that are not whole, or large counts of responses that never tie, are hardly counts.
_LARGE_IF_FRACTIONAL, _LARGE_IF_WHOLE = 2.0, 20.0


def as_effective_counts(weights: Array, kept: Array) -> Array:
    """Sampling weights, scaled to add up to Kish's effective number of subjects."""
    relative = weights / weights[kept].max(initial=1e-300)
    return relative * relative[kept].sum() / max(np.sum(relative[kept] ** 2), 1e-300)


def warn_of_sampling_weights(weights: Array, response: Array) -> None:
    if not len(weights):
        return
    untied = len(np.unique(response)) > len(response) / 2
    fractional = (weights % 1 > 0).any()
    if weights.mean() > (
        _LARGE_IF_FRACTIONAL if fractional else _LARGE_IF_WHOLE if untied else np.inf
    ):
        warn(
            f"The weights count as frequencies, so these {len(weights)} rows are taken for "
            f"{weights.sum():,.0f} subjects, and bands shrink to match. If they are survey or "
            'sampling weights, set weight_type="sampling".',
            DataWarning,
        )
