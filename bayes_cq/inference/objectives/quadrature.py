"""Integrate each group's effects b out of its subjects' likelihood, by adaptive quadrature.

Groups are independent given θ, so the work grows in step with their number. The nodes are those of
Gauss-Hermite, moved to the mean and covariance of b's posterior. With that posterior's E and Var,
the group's score s and negated Hessian H give the gradient E s and the information E H − Var s
(Louis's identity).

For large groups those two terms nearly cancel, which a Gauss-Newton H would not survive. So b is
first tied to θ, as b − Aθ with A = H_bb⁻¹ H_bθ. The identity holds for any A, and with this one
E H becomes a Schur complement, and Var s is small.

θ ends with the parameters of b's prior: those of any correlations, and then each effect's log
standard deviation ω.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_cq.design.correlations import Normal
from bayes_cq.inference.objectives.intervals import Intervals
from bayes_cq.predictors.at_ends import AtEnds
from bayes_cq.support.arrays import Array

#: Nodes along each effect, by the number of effects.
_NODES = {0: 1, 1: 9, 2: 5, 3: 4}
# Nodes are moved until the posterior's mean is this near to theirs, in their own deviations, and
# its variances are within this of theirs.
_NEAR, _MOST_MOVES = 0.25, 40
_NO_EFFECTS = Normal(np.empty((0, 0)), np.zeros(()))


@cache
def hermite_rule(effects: int, extra: int = 0) -> tuple[Array, Array]:
    """Standard normal nodes, (nodes, effects), and the logs of weight / density at each."""
    points, weights = np.polynomial.hermite_e.hermegauss(_NODES[effects] + extra)
    logs = np.log(weights / weights.sum()) + points**2 / 2
    chosen = np.array(list(product(range(len(points)), repeat=effects)), dtype=int)
    return points[chosen], logs[chosen].sum(axis=1)


@dataclass(frozen=True)
class Anchor:
    """Where the groups' effects lie at one θ, and how they move with it."""

    theta: Array
    mean: Array
    root: Array
    slopes: Array

    def at(self, theta: Array) -> tuple[Array, Array]:
        return self.mean + self.slopes @ (theta - self.theta), self.root


class Evaluated(NamedTuple):
    value: float
    #: By group and node: the effects, and their posterior weights. Then their mean and root.
    effects: Array
    shares: Array
    mean: Array
    root: Array
    #: By subject and node.
    cells: Array
    values: Array
    scores: Array
    slopes: Array
    jacobian: Callable[[], Array]
    predictor: AtEnds
    precision: Array


@dataclass(frozen=True, eq=False)
class Groups:
    """A few whole groups. With no effects, each subject is a group, and there is one node."""

    predictor: AtEnds
    likelihood: Intervals
    #: Each subject's group, counting up from zero, and what each effect is multiplied by.
    group: Array
    multipliers: Array

    def total(self, by_subject: Array) -> Array:
        return np.add.reduceat(by_subject, self.starts)

    @cached_property
    def starts(self) -> Array:
        return np.flatnonzero(np.diff(self.group, prepend=-1))

    @cached_property
    def of_prior(self) -> slice:
        return slice(self.predictor.design.correlation_slice.start, None)

    def evaluate(self, theta: Array, mean: Array, root: Array, extra: int = 0) -> Evaluated | None:
        """With nodes moved on from ``mean`` and ``root``. None where the numbers overflow."""
        count = self.multipliers.shape[1]
        (nodes, log_weights), prior = hermite_rule(count, extra), _NO_EFFECTS
        if count:
            prior = Normal.at(theta[self.of_prior], count)
        here = self.predictor.at(theta)
        for _ in range(_MOST_MOVES):
            effects = mean[:, None] + nodes @ root.mT
            shifts = (effects[self.group] @ self.multipliers[:, :, None])[..., 0]
            cells, jacobian = here.cells(theta, shifts)
            values, scores, slopes = self.likelihood.derivatives(cells)
            if not (np.isfinite(values).all() and np.isfinite(scores).all()):
                return None
            logs = self.total(self.likelihood.weights[:, None] * values) + log_weights
            logs += prior.constant - np.vecdot(effects @ prior.precision, effects) / 2
            peak = logs.max(axis=1, keepdims=True)
            shares = np.exp(logs - peak)
            sums = shares.sum(axis=1, keepdims=True)
            shares /= sums
            value = np.sum(peak + np.log(sums)) + np.log(root.diagonal(0, 1, 2)).sum()

            centre = shares @ nodes
            spread = (nodes.T * shares[:, None]) @ nodes - centre[:, None] * centre[..., None]
            error = max(
                np.abs(centre).max(initial=0), np.abs(spread - np.eye(count)).max(initial=0)
            )
            # Where the posterior falls between nodes, or beyond them, its variance looks like none.
            least = np.where(np.abs(centre).max(axis=1, initial=0) > 2, 1.0, 0.1) * (error > _NEAR)
            mean = mean + (root @ centre[..., None])[..., 0]
            root = root @ np.linalg.cholesky(
                spread
                + (1e-9 + least * (np.linalg.det(spread) < 0.3))[:, None, None] * np.eye(count)
            )
            if error < _NEAR:
                break
        return Evaluated(
            float(value),
            effects,
            shares,
            mean,
            root,
            cells,
            values,
            scores,
            slopes,
            jacobian,
            here,
            prior.precision,
        )

    def _scores(self, theta: Array, at: Evaluated, jacobian: Array) -> tuple[Array, Array, Array]:
        """At each node: the subjects' local scores, and the groups' in b and in its prior's."""
        local = np.einsum(
            "ike,ikem->ikm", at.scores * self.likelihood.weights[:, None, None], jacobian
        )
        if not (count := self.multipliers.shape[1]):
            return local, at.effects, at.effects
        by_shift = (local[..., 0] + local[..., 1])[..., None] * self.multipliers[:, None]
        of_prior = Normal.slopes(theta[self.of_prior], count).log_density(at.effects)
        return local, self.total(by_shift) - at.effects @ at.precision, of_prior

    def gradient(self, theta: Array, at: Evaluated, anchor: Anchor) -> Array:
        local, of_effects, of_prior = self._scores(theta, at, at.jacobian())
        found = at.predictor.pull_back((at.shares[self.group, None] @ local)[:, 0], len(theta))
        found[self.of_prior] = np.tensordot(at.shares, of_prior, axes=2)
        return found + np.tensordot((at.shares[:, None] @ of_effects)[:, 0], anchor.slopes, axes=2)

    def expand(self, theta: Array, at: Evaluated) -> tuple[Array, Array, Anchor]:
        """Each group's gradient, the information of them all, and where their effects lie."""
        size, count, jacobian = len(theta), self.multipliers.shape[1], at.jacobian()
        local, of_effects, of_prior = self._scores(theta, at, jacobian)
        of_theta = at.predictor.by_group(local, self.group, size)

        weights, shares = self.likelihood.weights[:, None], at.shares[self.group]
        inner = (local * (shares / weights)[..., None]).mT @ local
        flat = jacobian.reshape(len(local), -1, local.shape[2])
        diagonal = ((shares * weights)[..., None] * at.scores * at.slopes).reshape(
            len(local), -1, 1
        )
        inner -= (flat * diagonal).mT @ flat
        information = at.predictor.gram(inner, size)
        at.predictor.add_curvature(information, (shares[:, None] @ local)[:, 0])
        if not count:
            return (
                of_theta[:, 0],
                information,
                Anchor(theta, at.mean, at.root, np.empty((len(at.mean), 0, size))),
            )

        place = self.of_prior
        of_theta[..., place], bends = of_prior, Normal.curvatures(theta[place], count)
        information[place, place] = -np.tensordot(at.shares, bends.log_density(at.effects), axes=2)
        with_shift = (inner[:, 0] + inner[:, 1])[:, None] * self.multipliers[..., None]
        cross = at.predictor.by_group(with_shift, self.group, size)
        cross[..., place] = np.einsum("pab,gb->gap", Normal.slopes(theta[place], count)[0], at.mean)
        own = self.total(
            (with_shift[..., 0] + with_shift[..., 1])[..., None] * self.multipliers[:, None]
        )
        tie = np.linalg.solve(own + at.precision, cross)

        tied = of_theta - of_effects @ tie
        gradients = at.shares[:, None] @ tied
        tied -= gradients
        slopes = (at.effects * at.shares[..., None]).mT @ tied - tie
        tied = (tied * np.sqrt(at.shares)[..., None]).reshape(-1, size)
        information -= cross.reshape(-1, size).T @ tie.reshape(-1, size) + tied.T @ tied
        return gradients[:, 0], information, Anchor(theta, at.mean, at.root, slopes)

    def without_each(self, at: Evaluated) -> tuple[Array, Array]:
        """Each subject's log-likelihood and F at its two ends, given the rest of its group."""
        own = np.minimum(self.likelihood.weights, 1.0)[:, None] * at.values
        shares = special.log_softmax(np.log(at.shares[self.group] + 1e-300) - own, axis=1)
        cdf = (np.exp(shares)[:, None] @ self.likelihood.cdf(at.cells))[:, 0]
        return special.logsumexp(shares + at.values, axis=1), cdf
