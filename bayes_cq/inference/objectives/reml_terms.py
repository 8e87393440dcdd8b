"""What integrating out the shifts adds to the exact likelihood, as REML does in a normal model.

The joint mode would otherwise fit a few subjects exactly, and give them a spike of density. Each
subject adds leverage · log σ, and about −1.5 · leverage · Var g′.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_cq.design.correlations import Normal
from bayes_cq.design.design import Design
from bayes_cq.inference.objectives.base import Expansion
from bayes_cq.inference.objectives.quadrature import Groups
from bayes_cq.inference.outcome.group_effects import GroupEffects
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.support.arrays import Array

_PER_VARIANCE = 3.0


class RemlTerms(NamedTuple):
    """tilt · θ − ridge · θ² / 2."""

    tilt: Array
    ridge: Array

    @classmethod
    def at(
        cls,
        design: Design,
        theta: Array,
        covariance: Array,
        chunks: Iterable[Groups],
        anchors: list[GroupEffects],
    ) -> "RemlTerms":
        form, (tilt, ridge), total = design.form, np.zeros((2, len(theta))), 0.0
        # Given all else. Where censoring leaves the median unseen, the shifts and the spread can
        # stand in for each other, and their joint variance would pass for leverage without limit.
        shifts = np.flatnonzero(predictor_of(design).shifts)
        of_shifts = np.linalg.inv(np.linalg.inv(covariance)[np.ix_(shifts, shifts)])
        for chunk, anchor in zip(chunks, anchors, strict=True):
            local = form.at(chunk.predictor.form_side, theta)
            moves = (chunk.multipliers[:, None] @ anchor.slopes[chunk.group])[:, 0]
            moves[:, chunk.predictor.places[0]] += chunk.predictor.sides[0]
            variance = design.link.variance * local.spreads**2
            weights = chunk.likelihood.weights * ~chunk.likelihood.open.any(axis=1)
            leverages = weights * _leverages(moves[:, shifts], of_shifts, variance)
            tilt[form.of_spread] += (leverages * local.rates[:, 0]) @ local.sides[0]
            for side, place, function in zip(
                local.sides[1:], form.places[1:], form.tail_basis.T, strict=True
            ):
                ridge[place] += _PER_VARIANCE * np.mean(function**2) * (leverages @ side**2)
            # The shape answers to all of η's variance. A sharp edge pins the shifts down, so their
            # variance alone would let go of the shape just as it closes in on the nearest subjects.
            total += float(weights @ _leverages(moves, covariance, variance))
        if shape := design.shape:
            squares = np.mean(shape.basis**2, axis=0)
            ridge[form.of_shape][shape.series] = _PER_VARIANCE * total * squares
        if count := len(design.group_terms):
            # The groups' effects are as uncertain as the shifts that they are measured from.
            moves = np.concatenate([anchor.slopes[..., shifts] for anchor in anchors])
            variance_of_shifts = np.sum(moves @ of_shifts @ moves.mT, axis=0)
            place = slice(design.correlation_slice.start, None)
            tilt[place] = (
                -np.tensordot(Normal.slopes(theta[place], count).precision, variance_of_shifts) / 2
            )
        return cls(tilt, ridge)

    def added_to(self, at: Expansion) -> Expansion:
        return replace(
            at,
            value=at.value + float((self.tilt - self.ridge * at.theta / 2) @ at.theta),
            gradient=at.gradient + self.tilt - self.ridge * at.theta,
            information=at.information + np.diag(self.ridge),
        )


def _leverages(moves: Array, covariance: Array, variance: Array) -> Array:
    return np.minimum(np.vecdot(moves @ covariance, moves) / variance, 1.0)
