"""How far each cluster pulls the fit toward itself, and so hides its own score.

This is Bell and McCaffrey's correction, with Satterthwaite's degrees of freedom, as Pustejovsky and
Tipton use them. Their working model is linear, with independent rows. Here it is that of the rows'
Hermite parts (see `objectives.hermite`), scaled to hold as much information as the likelihood does.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_cq.inference.objectives.base import Objective
from bayes_cq.support.arrays import Array, row_chunks, sums_by
from bayes_cq.support.cholesky import Cholesky

# A cluster whose leverages add up to less than this is left as it is.
_NEGLIGIBLE = 0.02
# Beyond this leverage a cluster's score shows too little, and the model's variance fills the gap.
_MOST = 0.9
# This share of the likelihood's information covers the directions that the parts leave out.
_REST = 0.02
_CHUNK_ROWS = 2000


class Pull(NamedTuple):
    """A cluster's leverages, and their directions as rows, in whitened coordinates."""

    cluster: int
    sizes: Array
    axes: Array

    @property
    def inflation(self) -> Array:
        return 1 / (1 - np.minimum(self.sizes, _MOST))


@dataclass(frozen=True)
class WorkingModel:
    #: By row and order, in coordinates in which the working posterior is standard.
    parts: Array
    #: The maps of scores into those coordinates, and back.
    whiten: Array
    colour: Array
    #: What turns the parts' squares into the variance of the scores.
    variance_scale: float

    @classmethod
    def at(
        cls, objective: Objective, theta: Array, factor: Cholesky, diagonal: Array
    ) -> "WorkingModel":
        """``factor`` is that of wH + D, and ``diagonal`` is D."""
        counts, first, parts = objective.data.counts, factor.inverse_factor, None
        for rows, own in objective.hermite_parts(theta):
            if parts is None:
                # Whitened, they need only single precision, and half of the memory.
                parts = np.empty((len(counts), *own.shape[1:]), np.float32)
            parts[rows] = np.tensordot(own, first.T, 1) / np.sqrt(counts[rows, None, None])
        assert parts is not None
        flat, prior = parts.reshape(-1, len(theta)), (first * diagonal) @ first.T
        gram = (flat.T @ flat).astype(float)
        scale = (len(theta) - prior.trace()) / max(gram.trace(), 1e-300)
        second = Cholesky(scale * gram + (1 - _REST) * prior, np.full(len(theta), _REST))
        turn = (scale**0.5 * second.inverse_factor.T).astype(np.float32)
        for some in row_chunks(len(flat), _CHUNK_ROWS):
            flat[some] = flat[some] @ turn
        return cls(parts, second.inverse_factor @ first, factor.lower @ second.lower, 1 / scale)

    def pulls(self, cluster: Array) -> list[Pull]:
        totals = np.bincount(cluster, np.einsum("ikp,ikp->i", self.parts, self.parts))
        order = np.argsort(cluster, kind="stable")
        starts, found = np.searchsorted(cluster[order], np.arange(len(totals) + 1)), []
        for number in np.flatnonzero(totals > _NEGLIGIBLE).tolist():
            rows = order[starts[number] : starts[number + 1]]
            own = self.parts[rows].reshape(-1, len(self.whiten)).astype(float)
            is_tall = len(own) > own.shape[1]
            sizes, axes = np.linalg.eigh(own.T @ own if is_tall else own @ own.T)
            sizes, axes = (part[..., sizes > _NEGLIGIBLE / 10] for part in (sizes, axes))
            found.append(Pull(number, sizes, axes.T if is_tall else (axes / sizes**0.5).T @ own))
        return found

    def corrected(self, sums: Array, pulls: list[Pull]) -> Array:
        """The clusters' scores had each not pulled, and then rows for what none can show."""
        whitened, unseen = sums @ self.whiten.T, []
        for pull in pulls:
            along = pull.axes @ whitened[pull.cluster]
            whitened[pull.cluster] += (along * (pull.inflation**0.5 - 1)) @ pull.axes
            lost = (pull.sizes * (1 - (1 - pull.sizes) * pull.inflation)).clip(0)
            unseen.append(
                (np.sqrt(self.variance_scale * lost)[:, None] * pull.axes)[pull.sizes > _MOST]
            )
        return np.vstack([whitened, *unseen]) @ self.colour.T

    def freedom(self, cluster: Array, pulls: list[Pull], of_groups: Array) -> Array:
        """Of each coefficient's variance: the clusters that it rests on, less the fit.

        That is Satterthwaite's figure for equal clusters, and a little below it for unequal ones.
        ``of_groups`` is the part of its posterior variance that comes from random terms in θ.
        """
        shares = np.zeros((cluster.max() + 1, len(self.whiten)))
        sizes = np.linalg.norm(self.whiten, axis=0)
        directions = (self.whiten / sizes).astype(np.float32)
        for rows in row_chunks(len(cluster), _CHUNK_ROWS):
            moves = np.tensordot(self.parts[rows], directions, 1)
            present, own = sums_by(cluster[rows], np.einsum("ikp,ikp->ip", moves, moves))
            shares[present] += own
        known = of_groups / sizes**2
        noise = np.einsum("cp,cp->p", shares, shares) + known**2 / len(shares)
        for pull in pulls:
            added = (pull.sizes * (pull.inflation - 1)) @ (pull.axes @ directions) ** 2
            noise += shares[pull.cluster] * added
        return ((shares.sum(axis=0) + known) ** 2 + 1e-30) / (noise + 1e-30 / len(shares))
