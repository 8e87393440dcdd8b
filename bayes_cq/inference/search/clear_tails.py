"""Estimate a term's effect on one side at full size, as far as the data show that it has one.

Indicators at neighbouring thresholds are nearly alike. So a rate that suits the shifts counts what
the rows say of a tail at a third to a half of its worth, and the λ that it learns shrinks even a
clear effect. J gives the right worth. Bayes factors then weigh eight models of each term: with or
without an effect on the spread, on the lower side, and on the upper side. The chance that a side
has one then sets the σ that its hyperprior expects.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import softmax

from bayes_cq.design.design import Design
from bayes_cq.design.precision import SIDES, Precision
from bayes_cq.inference.search.calibration import own_score
from bayes_cq.plan.choices import Choice
from bayes_cq.plan.shrinkage import Shrinkage
from bayes_cq.specification.hyperpriors import FullSize
from bayes_cq.support.arrays import Array, symmetric_power
from bayes_cq.support.cholesky import Cholesky
from bayes_cq.support.wording import listing

# The size of the effects that those models expect, and the prior odds of each part.
_TYPICAL_SIZE = 0.2
_ODDS_OF_SPREAD, _ODDS_OF_SIDE = 0.5, 0.25
# A side that surely has an effect gets this σ, which hardly shrinks it, held with this firmness.
_FULL_SIZE, _FIRMNESS = 1.3, 4.0
# The chances at which that widening starts, which is a side's chance beforehand, and is complete.
_UNMOVED, _CLEAR = 0.2, 0.6
# The plan names a side whose σ is above this.
_NAMED_ABOVE = 0.5
# In prior precisions. Thresholds that are few cannot tell some directions apart at all.
_LEAST_VARIANCE = 1e-3
_MODELS = np.array(list(product((False, True), repeat=3)))


@dataclass(frozen=True)
class ClearTails:
    design: Design
    #: The prior as planned.
    precision: Precision
    shrinkage: Shrinkage

    def freed(
        self, theta: Array, diagonal: Array, covariance: Array, *variances: Array
    ) -> Precision:
        """Given the mode under the prior precision ``diagonal``, its V, and w²J.

        With clusters, that is the model's J and then the observed one, which only sets its size.
        """
        hyperpriors, owners = list(self.precision.hyperpriors), self.precision.owners
        typical = self.precision.diagonal(np.full(len(owners), -2 * np.log(_TYPICAL_SIZE)))
        places, chances = np.arange(len(theta)), np.zeros(len(owners))
        for label in self.shrinkage.full_tails.intersection(self.design.tail_slices):
            rows = [owners.index((label, side)) for side in SIDES]
            spread = places[self.design.spread_slices.get(label, slice(0))]
            parts = [spread, *(np.flatnonzero(self.precision.penalties[row]) for row in rows)]
            own, part = np.concatenate(parts), np.repeat(range(3), [*map(len, parts)])
            # A spread that is already known to be larger than typical is allowed its size.
            sizes = np.sqrt(1 / typical[own] + (part == 0) / diagonal[own])
            evidence = _log_bayes_factors(theta, diagonal, covariance, variances, own, sizes, part)
            odds = [_ODDS_OF_SPREAD, *[_ODDS_OF_SIDE * self.shrinkage.narrowing[label]] * 2]
            chances[rows] = (softmax(evidence + _MODELS @ np.log(odds)) @ _MODELS)[1:]
        shares = np.interp(chances, [_UNMOVED, _CLEAR], [0.0, 1.0])
        # The terms' effects on a tail add up, so several clear ones share the room.
        for row, size in enumerate(_FULL_SIZE * shares / max(float(shares @ shares), 1.0) ** 0.5):
            if (planned := hyperpriors[row]) and size > planned._typical:
                hyperpriors[row] = FullSize(_FIRMNESS, _FIRMNESS * size**2)
        return replace(self.precision, hyperpriors=tuple(hyperpriors))


def with_choice_of_tails(design: Design, precision: Precision) -> Design:
    """Its plan then names the sides whose prior was widened much."""
    sides = [
        f"{label} ({side.removesuffix('_tail')})"
        for (label, side), hyperprior in zip(precision.owners, precision.hyperpriors, strict=True)
        if side in SIDES and isinstance(hyperprior, FullSize) and hyperprior._typical > _NAMED_ABOVE
    ]
    reason = "The data point to an effect on that side alone, so it is hardly shrunk."
    choice = Choice("clear tails", listing(sides, 12), reason, "Prior(shrink=True)")
    return replace(design, choices=(*design.choices, choice)) if sides else design


def _log_bayes_factors(
    theta: Array,
    diagonal: Array,
    covariance: Array,
    variances: tuple[Array, ...],
    own: Array,
    sizes: Array,
    part: Array,
) -> Array:
    """Of each model, from the score of the coefficients ``own``, with prior ``sizes``."""
    weights, others = own_score(covariance, own), diagonal.copy()
    others[own] = 0.0
    precision = np.linalg.inv(covariance[np.ix_(own, own)])
    score, information = sizes * (precision @ theta[own]), precision - np.diag(diagonal[own])
    weights, information = weights * sizes[:, None], information * np.outer(sizes, sizes)
    expected, *observed = ((weights @ each + weights * others) @ weights.T for each in variances)
    # Far from a mode, the exact likelihood's H can be indefinite.
    expected = symmetric_power(expected, 1.0)
    whiten = Cholesky(expected, np.full(len(own), _LEAST_VARIANCE)).inverse_factor
    for shown in observed:
        ratio = np.vdot(whiten @ shown, whiten) / np.vdot(whiten @ expected, whiten)
        whiten = whiten / max(ratio, 1.0) ** 0.5
    slopes = whiten @ information
    pull, gram = whiten @ score @ slopes, slopes.T @ slopes
    found = np.zeros(len(_MODELS))
    for at, has in enumerate(_MODELS[:, part]):
        if has.any():
            factor = Cholesky(gram[has][:, has], np.ones(has.sum()))
            found[at] = pull[has] @ factor.solve(pull[has]) / 2
            found[at] -= np.log(factor.lower.diagonal()).sum()
    return found
