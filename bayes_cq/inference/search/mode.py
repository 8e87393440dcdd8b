"""Find the marginal mode of λ, the learning rate w, and the mode of θ given both.

Each round does three things:

1. θ climbs w ℓ(θ) − ½ θᵀD(λ)θ (see `climb`).
2. One more pass over the data gives J, for w = tr(VH) / tr(VJ) (see `calibration`), and the term
   that makes the marginal's gradient exact.
3. log λ climbs the Laplace marginal on that one expansion of ℓ (see `marginal`).

Steps 1 and 3 alone are what mgcv's manual calls performance iteration. That can cycle, so each
log λ has its own reach, which is halved when its step turns back.
"""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_cq.design.precision import Precision
from bayes_cq.inference.objectives.base import Expansion, Objective
from bayes_cq.inference.outcome.evidence import Evidence
from bayes_cq.inference.search.calibration import (
    expected_bias,
    no_narrower_for,
    sandwich_adjustment,
    without_false_information,
)
from bayes_cq.inference.search.clear_tails import ClearTails
from bayes_cq.inference.search.climb import climb
from bayes_cq.inference.search.marginal import Conditional, Marginal
from bayes_cq.inference.search.score_variance import ScoreVariance
from bayes_cq.inference.search.start import first_log_lam
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.support.arrays import Array
from bayes_cq.support.cholesky import Cholesky
from bayes_cq.support.progress import stage

MOST_ROUNDS = 60
# The gain in log posterior that may be left over. The first is 0.03 standard deviations from the
# mode, half the draws' own error in a band's limit; a fixed rate is held to REML more closely.
_TOLERANCE_IF_LEARNED, _TOLERANCE_IF_FIXED = 5e-4, 1e-6
_TOLERANCE_IF_NOISY = 1e-3
# After so many rounds the tolerance doubles with each, up to a third of a standard deviation.
_PATIENCE, _MOST_TOLERANCE = 6, 0.05
# Beyond this many coefficients, a model is wide.
_WIDE = 300
# θ is climbed to within the last round's gain over this. With less, hard searches crawl.
_FINER = 100
# The search for λ on one expansion stops at this gain.
_LEAST_GAIN = 1e-7
# How far a round may move each log λ, and the log of the rate: its expansion is only local.
_REACH, _RATE_REACH = 4.0, 1.4
# H and J hardly change, and are kept, until a coefficient has moved a subject by this many logits.
_NEAR = 0.1
# What later rounds may add, over this round's gain.
_MOST_TO_COME = 10.0
# The evidence of tails hardly depends on θ, so it is weighed in the first rounds alone.
_TAIL_ROUNDS = 2


class Start(NamedTuple):
    #: The first of these with a finite likelihood is taken.
    thetas: tuple[Array, ...]
    log_lam: Array
    rate: float


@dataclass(frozen=True)
class Mode:
    objective: Objective
    expansion: Expansion
    marginal: Marginal
    point: Conditional
    rate: float
    adjustment: Array | None
    problems: tuple[str, ...]
    #: None for a mode that only serves as a start.
    evidence: Evidence | None = None
    #: The prior as it was planned, if clear tails have since widened it.
    planned: Precision | None = None

    @property
    def as_planned(self) -> Conditional | None:
        """The posterior under that prior, on the same expansion."""
        if self.planned is None or self.planned.hyperpriors == self.marginal.precision.hyperpriors:
            return None
        marginal = copy(self.marginal)
        marginal.precision = self.planned
        return marginal.maximise(marginal.at(self.point.log_lam), 2 * _REACH, 0.01)

    @property
    def as_start(self) -> Start:
        return Start((self.point.mean, self.marginal.theta), self.point.log_lam, self.rate)


def find_mode(
    objective: Objective,
    precision: Precision,
    fixed_rate: float | None,
    near: Start | None = None,
    rounds: int | None = None,
    tails: ClearTails | None = None,
) -> Mode:
    """Alternate steps on θ with updates of w and λ, until none of them moves.

    ``rounds`` cuts the search short, for a mode that only serves as a start.
    """
    # With a fixed rate, nothing tells what the indicators say of a tail.
    is_told = objective.design.tail_terms and (fixed_rate is None or objective.design.exact)
    search = _Search(objective, precision, fixed_rate, near, tails if is_told else None)
    search.settle(rounds or MOST_ROUNDS)
    if rounds:
        return search.mode()
    return replace(search.calibrated(), planned=tails.precision if tails else None)


class _Search:
    """`advance` takes one round, and changes nothing that `mode` reads unless it completes."""

    def __init__(
        self,
        objective: Objective,
        precision: Precision,
        rate: float | None,
        near: Start | None,
        tails: ClearTails | None,
    ) -> None:
        self.precision, self.tails, self.learns_rate = precision, tails, rate is None
        if near is None:
            theta, first_rate = objective.start()
        else:
            theta, first_rate = near.thetas[0], near.rate
        self.objective, self.rate = objective, rate or first_rate
        for each in near.thetas if near else (theta,):
            self.expansion = self.objective.expand(each)
            if np.isfinite(self.expansion.value):
                break
        self.log_lam = near.log_lam if near else first_log_lam(self.expansion, self.rate, precision)
        tolerance = _TOLERANCE_IF_LEARNED if self.learns_rate else _TOLERANCE_IF_FIXED
        # What is left is shared among all coefficients, so a wide model may leave more in all.
        self.slack = max(len(precision.fixed) / _WIDE, 1.0) ** 3 if self.learns_rate else 1.0
        self.tolerance = _TOLERANCE_IF_NOISY if objective.value_noise else tolerance
        self.tolerance *= min(self.slack, 100.0)
        # A fixed rate is held to REML, which needs H itself.
        self.keep_within = _NEAR if self.learns_rate else 0.0
        self.widest = self.reach = np.append(np.full(len(self.log_lam), _REACH), _RATE_REACH)
        self.step, self.gain, self.rounds, self.converged = 0 * self.reach, np.inf, 0, False
        self.earlier_step = self.step
        self.corrected: Array | None = None
        self.of_scores = ScoreVariance(self.objective)

    def settle(self, rounds: int) -> None:
        self.advance()
        # If the numbers break down, the last whole round stands, as one that did not converge.
        with suppress(np.linalg.LinAlgError):
            while not self.converged and self.rounds < rounds:
                self.advance()

    def advance(self) -> None:
        stage(f"round {self.rounds + 1}")
        if self.rounds >= _PATIENCE:
            self.tolerance = max(self.tolerance, min(2 * self.tolerance, _MOST_TOLERANCE))
        diagonal = self.precision.diagonal(self.log_lam)
        at, factor, left = self._mode_of_theta(diagonal)
        edf = float(np.sum(1 - factor.inverse.diagonal() * diagonal))
        rate, variance = self._next_rate(at, factor, diagonal, edf)
        if at.slope is not None:
            # It is in proportion to V, which falls as the rate rises.
            at = replace(at, slope=at.slope * self.rate / rate)
        marginal = Marginal(at, rate, self.precision)
        point = marginal.at(self.log_lam)
        best = marginal.maximise(point, self.reach[:-1], max(_LEAST_GAIN, self.tolerance / 1000))

        step = np.append(best.log_lam - self.log_lam, np.log(rate / self.rate))
        gain = best.value - point.value + step[-1] ** 2 * edf + left
        self.converged = _gain_to_come(gain, self.gain) < self.tolerance and np.isfinite(at.value)
        reach = _next_reach(self.reach, step, self.step, self.earlier_step)
        self.reach, self.earlier_step = np.minimum(reach, self.widest), self.step
        self.expansion, self.marginal, self.best, self.variance = at, marginal, best, variance
        self.log_lam, self.rate, self.step, self.gain = best.log_lam, rate, step, gain
        self.rounds += 1

    def _mode_of_theta(self, diagonal: Array) -> tuple[Expansion, Cholesky, float]:
        """As `climb`, with the slope of H and with J brought up to date there."""
        # θ need only be about as settled as λ is, but what it leaves must let the search end.
        objective, finer = self.objective, _FINER / self.slack
        enough = max(self.gain / max(finer, 5), self.tolerance / max(finer, 2 * _MOST_TO_COME))
        at, factor, left = climb(
            objective, self.expansion, self.rate, diagonal, min(enough, 0.5), self.keep_within
        )
        at = objective.allowing_for(factor.inverse, at)
        if at.information is not self.corrected:
            self.within = objective.independent_variance(at) if self.learns_rate else None
            self.corrected = at.information
        return at, factor, left

    def _next_rate(
        self, at: Expansion, factor: Cholesky, diagonal: Array, edf: float
    ) -> tuple[float, Array | None]:
        """With the J that it rests on, which in the first rounds also frees clear tails."""
        if self.within is None:
            return self.rate, None
        variance = self.of_scores.at(at.theta, self.within, factor, diagonal)
        if self.tails and self.rounds < _TAIL_ROUNDS:
            each = (self.rate**2 * own for own in self._for_tails(self.within, variance))
            self.precision = self.tails.freed(at.theta, diagonal, factor.inverse, *each)
        ratio, most = edf / self.rate**2 / np.vdot(factor.inverse, variance), self.reach[-1]
        return self.rate * float(np.clip(ratio, np.exp(-most), np.exp(most))), variance

    def mode(self) -> Mode:
        problems = () if self.converged else (self._advice(),)
        return Mode(
            self.objective, self.expansion, self.marginal, self.best, self.rate, None, problems
        )

    def _for_tails(self, within: Array, variance: Array) -> tuple[Array, ...]:
        return (within, variance) if self.of_scores.clusters else (variance,)

    def _without_false_information(self) -> tuple[Marginal, Conditional]:
        at, best = self.expansion, self.best
        if (false := self.objective.false_information(at, best.factor)) is None:
            return self.marginal, best
        true = without_false_information(at.information, false, best.factor)
        marginal = Marginal(replace(at, information=true), self.rate, self.precision)
        return marginal, replace(marginal.at(best.log_lam), mean=best.mean)

    def _variance(self) -> Array:
        at, best = self.expansion, self.best
        within = self.objective.independent_variance(at) if self.within is None else self.within
        return self.of_scores.at(at.theta, within, best.factor, best.diagonal)

    def calibrated(self) -> Mode:
        """With the evidence, and the sandwich unless J is H."""
        marginal, best = self._without_false_information()
        if self.tails and not self.learns_rate:
            # Only now can they be weighed, since false information would pass for a clear tail.
            each = self._for_tails(self.expansion.information, self._variance())
            freed = self.tails.freed(best.mean, best.diagonal, best.factor.inverse, *each)
            if freed.hyperpriors != self.precision.hyperpriors:
                return find_mode(self.objective, freed, self.rate, self.mode().as_start)
        objective, rate = self.objective, self.rate
        of_scores, variance = self.of_scores, self.variance
        if of_scores.clusters:
            of_scores.find_leverages(self.expansion.theta, self.best.factor, best.diagonal)
        if of_scores.clusters or (
            variance is None and (of_scores.differs or best is not self.best)
        ):
            variance = self._variance()
        information, adjustment = np.ascontiguousarray(marginal.information), None
        if variance is not None:
            bias = expected_bias(objective.design, best.diagonal)
            wider = variance
            if objective.integrated:
                of_groups = np.arange(len(predictor_of(objective.design).shifts), len(bias))
                wider = no_narrower_for(of_groups, best.factor, variance, best.diagonal)
            adjustment = sandwich_adjustment(best.factor, rate, wider, bias)
        evidence = Evidence(
            best.mean,
            best.diagonal,
            information,
            information if variance is None else np.ascontiguousarray(rate**2 * variance),
            of_scores.freedom(best.factor, best.diagonal),
            bool(of_scores.clusters),
        )
        return replace(
            self.mode(), marginal=marginal, point=best, adjustment=adjustment, evidence=evidence
        )

    def _advice(self) -> str:
        label, direction = self.precision.owners[abs(self.step[:-1]).argmax()]
        what, remedy = f"the smoothness of {label}", f"give {label} a smaller k, or remove it"
        if direction.startswith("spread"):
            what, remedy = f"how {label} changes the spread", f"leave {label} out of spread="
        elif direction.endswith("tail"):
            what, remedy = f"how {label} changes the tails", f"leave {label} out of tails="
        elif direction == "shape":
            what, remedy = "the errors' shape", 'set shape="fixed"'
        elif label == "Intercept":
            what, remedy = "the response's own distribution", "check it for exactly fitted rows"
        elif direction == "y":
            what, remedy = f"how {label} varies along the response", f"write const({label})"
        elif direction in ("group", "null"):
            what, remedy = f"the size of {label}", "remove that term"
        if not self.precision.is_proper:
            remedy = "use the default prior in place of a flat one"
        return (
            f"Empirical Bayes did not converge in {self.rounds} rounds, so the estimates and bands "
            f"may be wrong. It was still learning {what}. To settle that, {remedy}."
        )


def supported_rate(mode: Mode) -> float:
    """The rate that one round of learning would give, from a mode at a fixed rate."""
    variance = mode.objective.independent_variance(mode.expansion)
    spread = np.vdot(mode.point.factor.inverse, variance)
    return float(mode.point.edf.sum() / mode.rate / max(spread, 1e-300))


def _next_reach(reach: Array, step: Array, last_step: Array, earlier_step: Array) -> Array:
    """A step that undoes most of the last one has its answer between the two, as in bisection.

    So the steps back are halved in turn, and grow again only if those do not get there.
    """
    undone = (step * last_step < 0) & (abs(step) > np.maximum(0.49 * abs(last_step), 0.01))
    held_back = (step * last_step > 0) & (abs(step) > 0.99 * reach)
    factor = np.where(held_back, np.where(last_step * earlier_step < 0, 0.5, 1.5), 1.0)
    return np.where(undone, np.maximum(abs(step) / 2, reach / 8), factor * reach)


def _gain_to_come(gain: float, last_gain: float) -> float:
    """What later rounds would add, if steps go on shrinking as they have, but at most tenfold."""
    if not gain < last_gain < np.inf:
        return _MOST_TO_COME * gain
    shrinkage = max((gain / last_gain) ** 0.5, 0.1)
    return gain * min((shrinkage / (1 - shrinkage)) ** 2, _MOST_TO_COME)
