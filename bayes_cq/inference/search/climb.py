"""Climb w ℓ(θ) − ½ θᵀDθ toward the mode of θ, for a given w and D.

The information costs about ten gradients, and with a spread or a shape it is only the Gauss-Newton
part of the Hessian, under which Newton's method can crawl. So it serves as the first guess of
L-BFGS, which learns the rest from gradients. The first step is Newton's.
"""

from dataclasses import replace

import numpy as np

from bayes_cq.inference.objectives.base import Expansion, Objective
from bayes_cq.support.arrays import Array
from bayes_cq.support.cholesky import Cholesky

# The information is renewed after this many steps, and at most this often.
_MOST_STEPS, _MOST_RENEWALS = 15, 3
# A step that loses is cut to no less than this share, until it is this share of what it was.
_DEEPEST_CUT, _SHORTEST = 0.1, 1e-6
# Where the last step found more curvature than the information has, that is trusted less.
_LEAST_TRUST = 0.05


def climb(
    objective: Objective, at: Expansion, rate: float, diagonal: Array, tolerance: float, near: float
) -> tuple[Expansion, Cholesky, float]:
    """Also returns the factor there, and the gain still left.

    The information is kept while all subjects stay within ``near`` logits of where it was found.
    """
    factor = Cholesky(rate * at.information, diagonal)
    for _ in range(_MOST_RENEWALS):
        moved, left, stuck = _quasi_newton(objective, at, factor, rate, diagonal, tolerance)
        if moved is at:
            break
        anchor = at.theta if at.anchor is None else at.anchor
        if near and _largest_change(objective, moved.theta - anchor) < near:
            at = replace(moved, anchor=anchor)
        elif (renewed := objective.expand(moved.theta)).value > -float("inf"):
            at, factor = renewed, Cholesky(rate * renewed.information, diagonal)
        if stuck or left < tolerance:
            break
    return at, factor, left


def _largest_change(objective: Objective, step: Array) -> float:
    """About the most logits by which any one coefficient's step moves any subject."""
    columns = objective.design.by_coefficient(
        [np.maximum(a.max(0), -a.min(0)) for a in objective.sides]
    )
    return float(np.max(abs(step) * np.append(columns, np.ones(len(step) - len(columns)))))


def _quasi_newton(
    objective: Objective,
    at: Expansion,
    factor: Cholesky,
    rate: float,
    diagonal: Array,
    tolerance: float,
) -> tuple[Expansion, float, bool]:
    """The last point, the gain left there, and whether steps have stopped gaining."""

    def height(point: Expansion) -> float:
        return rate * point.value - float(diagonal @ point.theta**2) / 2

    pull = rate * at.gradient - diagonal * at.theta
    history: list[tuple[Array, Array]] = []
    # Across a kink, the curvature that one step met says nothing of the next, or of a shorter one.
    is_smooth = not objective.value_noise
    for steps_left in range(_MOST_STEPS, -1, -1):
        # The gain that is left is judged at full trust, which promises the most.
        step = _direction(pull, factor, history, 1.0)
        if (left := float(pull @ step) / 2) < tolerance or not steps_left:
            break
        if is_smooth and history and (trust := _trust(factor, *history[-1])) < 1:
            step = _direction(pull, factor, history, trust)
        # The likelihood is far from quadratic in the groups' deviations and correlations.
        step /= abs(step[objective.design.correlation_slice.start :]).max(initial=1.0)
        before, length = height(at), 1.0
        while length > _SHORTEST:
            trial = objective.moved(at, at.theta + length * step)
            if (gained := height(trial) - before) >= -1e-12 * abs(before) - objective.value_noise:
                break
            # To the top of the parabola that has this slope and this loss.
            slope = length * float(pull @ step)
            length *= max(_DEEPEST_CUT, slope / (slope - gained) / 2) if is_smooth else 0.5
        else:
            return at, left if is_smooth else 0.0, True
        last, pull = pull, rate * trial.gradient - diagonal * trial.theta
        if (trial.theta - at.theta) @ (last - pull) > 0:
            history.append((trial.theta - at.theta, last - pull))
        at = trial
        # At a kink the gradient goes on promising a gain that no step can collect.
        if not is_smooth and length < 1 and gained < max(tolerance, objective.value_noise):
            return at, max(gained, 0.0), True
    return at, left, False


def _trust(factor: Cholesky, step: Array, fall: Array) -> float:
    """Oren and Luenberger's scale of the first guess, from a step and the gradient's fall."""
    return max(float(step @ fall / (fall @ factor.solve(fall))), _LEAST_TRUST)


def _direction(
    pull: Array, factor: Cholesky, history: list[tuple[Array, Array]], trust: float
) -> Array:
    """The two-loop recursion, over pairs of a step and the fall of the gradient along it."""
    shares = []
    for step, fall in reversed(history):
        shares.append(step @ pull / (step @ fall))
        pull = pull - shares[-1] * fall
    direction = trust * factor.solve(pull)
    for (step, fall), share in zip(history, reversed(shares), strict=True):
        direction += (share - fall @ direction / (step @ fall)) * step
    return direction
