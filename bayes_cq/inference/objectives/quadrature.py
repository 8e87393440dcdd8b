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

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_cq.design.correlations import Normal
from bayes_cq.inference.objectives.intervals import Intervals
from bayes_cq.inference.outcome.group_effects import GroupEffects
from bayes_cq.predictors.at_ends import AtEnds
from bayes_cq.support.arrays import Array

#: Nodes along each effect, by the number of effects.
_NODES = {0: 1, 1: 9, 2: 5, 3: 4}


@cache
def hermite_rule(effects: int, extra: int = 0) -> tuple[Array, Array]:
    """Standard normal nodes, (nodes, effects), and the logs of weight / density at each."""
    points, weights = np.polynomial.hermite_e.hermegauss(_NODES[effects] + extra)
    logs = np.log(weights / weights.sum()) + points**2 / 2
    chosen = np.array(list(product(range(len(points)), repeat=effects)), dtype=int)
    return points[chosen], logs[chosen].sum(axis=1)


class Evaluated(NamedTuple):
    value: float
    #: By group and node: the effects, and their posterior weights. Then their mean and root.
    effects: Array
    shares: Array
    mean: Array
    root: Array
    #: By subject and node, and all but the values by end. A cell's gain is its slope in η.
    cells: Array
    gains: Array
    values: Array
    scores: Array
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

    def evaluate(self, theta: Array, anchor: GroupEffects, extra: int = 0) -> Evaluated | None:
        """With nodes moved on from the ``anchor``. None where the numbers overflow."""
        from bayes_cq.compiled.intervals import integrate

        count = self.multipliers.shape[1]
        here = self.predictor.at(theta)
        likelihood = self.likelihood
        mean = anchor.mean + anchor.slopes @ (theta - anchor.theta)
        root, local = anchor.root.copy(), here.local
        if count:
            precision, constant = Normal.at(theta[self.of_prior], count)
            totals, effects, shares, (cells, gains, values, scores) = integrate(
                here.ends,
                self.multipliers,
                self.starts,
                (local.knots, local.medians, local.slopes),
                (likelihood.link.code, likelihood.open, likelihood.weights),
                hermite_rule(count, extra),
                precision,
                mean,
                root,
            )
            value = float(np.sum(totals + constant))
        else:
            precision, effects, shares = np.empty((0, 0)), mean[:, None], np.ones((len(mean), 1))
            cells, gains = local.bend(here.ends)
            values, scores = likelihood.values_and_scores(cells)
            value = float(likelihood.weights @ values[:, 0])
        if not (np.isfinite(value) and np.isfinite(values).all() and np.isfinite(scores).all()):
            return None
        cells, gains, scores = (part.reshape(*values.shape, 2) for part in (cells, gains, scores))
        return Evaluated(
            value, effects, shares, mean, root, cells, gains, values, scores, here, precision
        )

    def _of_prior(self, theta: Array, at: Evaluated) -> Array:
        """The groups' scores in their prior's parameters, at each node."""
        return Normal.slopes(theta[self.of_prior], len(at.precision)).log_density(at.effects)

    def _gradient_parts(self, theta: Array, at: Evaluated) -> tuple[Array, Array, Array]:
        """Rows' scores in local coordinates; groups' in their prior, and its pull on them."""
        weights = at.shares[self.group] * self.likelihood.weights[:, None]
        local = at.predictor.local_scores(at.cells, at.scores * at.gains * weights[..., None])
        of_prior = np.zeros((len(at.shares), len(theta[self.of_prior])))
        if self.multipliers.shape[1]:
            of_prior = (at.shares[:, None] @ self._of_prior(theta, at))[:, 0]
        return local, of_prior, (at.shares[:, None] @ at.effects)[:, 0] @ at.precision

    def gradient(self, theta: Array, at: Evaluated, anchor: GroupEffects) -> Array:
        local, of_prior, pulls = self._gradient_parts(theta, at)
        found = at.predictor.pull_back(local, len(theta))
        if not self.multipliers.shape[1]:
            return found
        found[self.of_prior] = of_prior.sum(axis=0)
        of_effects = self.total((local[:, :1] + local[:, 1:2]) * self.multipliers) - pulls
        return found + np.tensordot(of_effects, anchor.slopes, axes=2)

    def row_scores(self, theta: Array, at: Evaluated, anchor: GroupEffects) -> Array:
        """Each row's share of `gradient`. Rows share what comes from their group's prior."""
        local, of_prior, pulls = self._gradient_parts(theta, at)
        found = at.predictor.by_group(local[:, None], np.arange(len(local)), len(theta))[:, 0]
        of_groups = -(pulls[:, None] @ anchor.slopes)[:, 0]
        of_groups[:, self.of_prior] += of_prior
        of_effects = (local[:, :1] + local[:, 1:2]) * self.multipliers
        found += (of_effects[:, None] @ anchor.slopes[self.group])[:, 0]
        weights = abs(self.likelihood.weights)[:, None]
        return found + weights * (of_groups / self.total(weights))[self.group]

    def expand(self, theta: Array, at: Evaluated) -> tuple[Array, Array, GroupEffects]:
        """Each group's gradient, the information of them all, and where their effects lie."""
        size, count = len(theta), self.multipliers.shape[1]
        weights, shares = self.likelihood.weights[:, None], at.shares[self.group]
        jacobian = at.predictor.jacobian(at.cells, at.gains)
        local = np.einsum("ike,ikem->ikm", at.scores * weights[..., None], jacobian)
        of_theta = at.predictor.by_group(local, self.group, size)

        # A row's negated Hessian is score scoreᵀ − diag(score · the log density's slope).
        inner = (local * (shares / weights)[..., None]).mT @ local
        flat = jacobian.reshape(len(local), -1, local.shape[2])
        diagonal = (
            (shares * weights)[..., None] * at.scores * self.likelihood.link.logs(at.cells)[3]
        )
        inner -= (flat * diagonal.reshape(len(local), -1, 1)).mT @ flat
        information = at.predictor.gram(inner, size)
        at.predictor.add_curvature(information, (shares[:, None] @ local)[:, 0])
        if not count:
            slopes = np.empty((len(at.mean), 0, size))
            return of_theta[:, 0], information, GroupEffects(theta, at.mean, at.root, slopes)

        place = self.of_prior
        of_theta[..., place] = self._of_prior(theta, at)
        bends = Normal.curvatures(theta[place], count)
        information[place, place] = -np.tensordot(at.shares, bends.log_density(at.effects), axes=2)
        with_shift = (inner[:, 0] + inner[:, 1])[:, None] * self.multipliers[..., None]
        cross = at.predictor.by_group(with_shift, self.group, size)
        cross[..., place] = np.einsum("pab,gb->gap", Normal.slopes(theta[place], count)[0], at.mean)
        own = self.total(
            (with_shift[..., 0] + with_shift[..., 1])[..., None] * self.multipliers[:, None]
        )
        tie = np.linalg.solve(own + at.precision, cross)

        by_shift = (local[..., 0] + local[..., 1])[..., None] * self.multipliers[:, None]
        tied = of_theta - (self.total(by_shift) - at.effects @ at.precision) @ tie
        gradients = at.shares[:, None] @ tied
        tied -= gradients
        slopes = (at.effects * at.shares[..., None]).mT @ tied - tie
        tied = (tied * np.sqrt(at.shares)[..., None]).reshape(-1, size)
        information -= cross.reshape(-1, size).T @ tie.reshape(-1, size) + tied.T @ tied
        return gradients[:, 0], information, GroupEffects(theta, at.mean, at.root, slopes)

    def without_each(self, at: Evaluated) -> tuple[Array, Array]:
        """Each subject's log-likelihood and F at its two ends, given the rest of its group."""
        own = np.minimum(self.likelihood.weights, 1.0)[:, None] * at.values
        shares = special.log_softmax(np.log(at.shares[self.group] + 1e-300) - own, axis=1)
        cdf = (np.exp(shares)[:, None] @ self.likelihood.cdf(at.cells))[:, 0]
        return special.logsumexp(shares + at.values, axis=1), cdf
