"""Make η rise at every θ, as the exact likelihood needs.

F(b) − F(a) is a probability only if F never falls. So η is built up from its steps between
thresholds, outward from the middle one, and a step d below a small *knee* k becomes k² / (2k − d).
That joins on smoothly, stays above zero, and can come as near to it as a plateau needs. A curve
whose steps all pass the knee is left exactly as it is.
"""

import numpy as np

from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.support.arrays import Array


def knees_of(thresholds: Thresholds) -> Array:
    return (thresholds.knee or 0.0) * np.diff(thresholds.positions)


def raised(steps: Array, knees: Array) -> tuple[Array, Array]:
    """What is added to each step; and the root of the new step's slope in the old."""
    short = np.maximum(knees - steps, 0.0)
    root = knees / (knees + short)
    return short * (1 - root), root


def spans(thresholds: Thresholds, positions: Array, steps: Array | slice = slice(None)) -> Array:
    """How much of each step lies on the way from the middle to each position, with its sign.

    The first and the last step go on beyond the grid.
    """
    grid, count = thresholds.positions, len(thresholds.positions) - 1
    shares = (positions[..., None] - grid[:-1][steps]) / np.diff(grid)[steps]
    lowest, highest = np.append(-np.inf, np.zeros(count - 1)), np.append(np.ones(count - 1), np.inf)
    below_middle = np.arange(count)[steps] < middle_of(thresholds)
    return shares.clip(lowest[steps], highest[steps]) - below_middle


def reach_of(thresholds: Thresholds, positions: Array) -> Array:
    """The first and the last step that a row's `spans` can involve, (2, rows)."""
    steps, middle = np.searchsorted(thresholds.positions[1:-1], positions), middle_of(thresholds)
    return np.array([steps.min(axis=1, initial=middle), steps.max(axis=1, initial=middle - 1)])


def between(thresholds: Thresholds, basis: Array, positions: Array) -> Array:
    """Rows of a basis at the thresholds, joined by straight lines that go on beyond the grid."""
    grid = thresholds.positions
    step = np.searchsorted(grid[1:-1], positions)
    shares = (positions - grid[step]) / np.diff(grid)[step]
    return basis[step] + shares[:, None] * np.diff(basis, axis=0)[step]


def middle_of(thresholds: Thresholds) -> int:
    return len(thresholds.values) // 2


def make_rising(eta: Array, thresholds: Thresholds) -> Array:
    """For curves at the thresholds, along the last axis. They are changed in place."""
    steps, knees = np.diff(eta), knees_of(thresholds)
    if (slow := (steps < knees).any(axis=-1)).any():
        lifts = np.cumsum(np.pad(raised(steps[slow], knees)[0], [(0, 0), (1, 0)]), axis=1)
        eta[slow] += lifts - lifts[:, [middle_of(thresholds)]]
    return eta
