"""The posterior of the integrated effects, in a form that grows only with the groups."""

from dataclasses import dataclass

import numpy as np

from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored
from bayes_cq.support.seeds import keyed_normals


@stored("group_effects")
@dataclass(frozen=True, eq=False)
class GroupEffects:
    """Given θ and ω, a group's effects are normal, with a mean that is linear in those."""

    #: θ and ω at which the mean is ``mean``, (groups, effects).
    theta: Array
    mean: Array
    #: A square root of the covariance, and the mean's slopes, with those two axes first.
    root: Array
    slopes: Array

    def __getitem__(self, groups: Array) -> "GroupEffects":
        return GroupEffects(self.theta, self.mean[groups], self.root[groups], self.slopes[groups])

    @property
    def _precisions(self) -> Array:
        return np.exp(-2 * self.theta[-self.mean.shape[1] :])

    @property
    def edf(self) -> Array:
        """The degrees of freedom that each effect takes up, over all groups."""
        return np.maximum(1 - np.sum(self.root**2, axis=2) * self._precisions, 0.0).sum(axis=0)

    @property
    def moves(self) -> Array:
        """Rows whose cross product is the part of θ's information that lies between groups."""
        return (self.slopes * self._precisions[:, None] ** 0.5).reshape(-1, len(self.theta))

    def draws(self, groups: Array, thetas: Array) -> Array:
        """(groups, effects, 1 + draws), for the estimate's θ and ω and then each draw's."""
        found = self.mean[groups, :, None] + self.slopes[groups] @ (thetas - self.theta).T
        count, effects = len(thetas) - 1, self.mean.shape[1]
        if count:
            # A group has the same draws whichever others are asked for with it.
            keys = (groups[:, None] * effects + np.arange(effects)).ravel()
            normals = keyed_normals(keys, count).reshape(len(groups), effects, count)
            found[..., 1:] += self.root[groups] @ normals
        return found
