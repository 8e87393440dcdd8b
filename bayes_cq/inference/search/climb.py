"""Climb w ℓ(θ) − ½ θᵀDθ toward the mode of θ, for a given w and D.

The information costs about ten gradients, and with a spread or a shape it is only the Gauss-Newton
part of the Hessian, under which Newton's method can crawl. So it serves as the first guess of
L-BFGS, which learns the rest from gradients. The first step is Newton's.
"""

from dataclasses import replace

from bayes_cq.inference.objectives.base import Expansion, Objective
from bayes_cq.support.arrays import Array
from bayes_cq.support.cholesky import Cholesky

# The information is renewed after this many steps, and at most this often.
_MOST_STEPS, _MOST_RENEWALS = 15, 3
_MOST_HALVINGS = 20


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
        if objective.largest_change(moved.theta - anchor) < near:
            at = replace(moved, anchor=anchor)
        elif (renewed := objective.expand(moved.theta)).value > -float("inf"):
            at, factor = renewed, Cholesky(rate * renewed.information, diagonal)
        if stuck or left < tolerance:
            break
    return at, factor, left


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
    for steps_left in range(_MOST_STEPS, -1, -1):
        step = _direction(pull, factor, history)
        if (left := float(pull @ step) / 2) < tolerance or not steps_left:
            break
        step, before = objective.shortened(step), height(at)
        for halvings in range(_MOST_HALVINGS):
            trial = objective.moved(at, at.theta + step / 2**halvings)
            if (gained := height(trial) - before) >= -1e-12 * abs(before) - objective.value_noise:
                break
        else:
            return at, 0.0 if objective.value_noise else left, True
        last, pull = pull, rate * trial.gradient - diagonal * trial.theta
        if (trial.theta - at.theta) @ (last - pull) > 0:
            history.append((trial.theta - at.theta, last - pull))
        at = trial
        # At a kink the gradient goes on promising a gain that no step can collect.
        if objective.value_noise and halvings and gained < max(tolerance, objective.value_noise):
            return at, max(gained, 0.0), True
    return at, left, False


def _direction(pull: Array, factor: Cholesky, history: list[tuple[Array, Array]]) -> Array:
    """The two-loop recursion, over pairs of a step and the fall of the gradient along it."""
    shares = []
    for step, fall in reversed(history):
        shares.append(step @ pull / (step @ fall))
        pull = pull - shares[-1] * fall
    direction = factor.solve(pull)
    for (step, fall), share in zip(history, reversed(shares), strict=True):
        direction += (share - fall @ direction / (step @ fall)) * step
    return direction
