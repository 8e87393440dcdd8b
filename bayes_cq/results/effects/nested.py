"""An F test of the first few directions, for several numbers of them at once.

A few clusters cannot show a whole covariance matrix. With them, the statistic is standardised as
the model expects, and its size and degrees of freedom are then corrected by what the clusters show:
Box's approximation, with Huynh and Feldt's estimate, as for repeated measures.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_cq.results.effects.scores import Estimate
from bayes_cq.support.arrays import Array

# A direction that has less than this share of its variance left, after those before it, is idle.
_IDLE = 1e-9
_BINS = 200
#: Far beyond this, no tail approximation means anything.
LEAST_P = 1e-100


class Statistic(NamedTuple):
    """``square`` / ``size`` has the F distribution with the next two as degrees of freedom."""

    square: float
    size: float
    above: float
    below: float
    #: Of the scores, as it is taken to be.
    variance: Array


@dataclass(frozen=True)
class NestedTest:
    estimate: Estimate
    #: Each number of directions, rising, and its share of the level.
    shares: dict[int, float]

    @cached_property
    def _standardiser(self) -> Array:
        """Its rows make the scores independent and standard in turn; an idle one's is zero."""
        estimate = self.estimate
        variance = estimate.variance if estimate.expected is None else estimate.expected
        least, rows = _IDLE * variance.diagonal(), np.eye(len(variance))
        for at, row in enumerate(rows):
            own = row @ variance @ row
            row *= own**-0.5 if own > max(least[at], 1e-300) else 0.0
            rows[at + 1 :] -= np.outer(rows[at + 1 :] @ (variance @ row), row)
        return rows

    def _statistic(self, rank: int) -> Statistic:
        estimate, rows, first = self.estimate, self._standardiser[:rank], slice(rank)
        count, square = max(rows.any(axis=1).sum(), 1), np.sum((rows @ estimate.score) ** 2)
        freedom, spent = estimate.freedom, estimate.spent
        if estimate.expected is None:
            return Statistic(
                square, count + spent, count + spent, freedom, estimate.variance[first, first]
            )
        shown = rows @ estimate.variance @ rows.T
        total, squares = max(shown.trace(), 1e-300), np.sum(shown**2)
        effective = ((freedom + 1) * total**2 - 2 * squares) / max(
            freedom * squares - total**2, 1e-300
        )
        effective = float(np.clip(effective, 1, count))
        size = max(total / count, estimate.least_size)
        variance = size * estimate.expected[first, first]
        return Statistic(
            square / size, count + spent, effective + spent, effective * freedom, variance
        )

    @cached_property
    def _over_shares(self) -> dict[int, float]:
        found = {}
        for rank, share in self.shares.items():
            square, count, above, below, _ = self._statistic(rank)
            found[rank] = max(special.fdtrc(above, below, square / count), LEAST_P) / share
        return found

    @property
    def clearest(self) -> int:
        return min(self._over_shares, key=self._over_shares.__getitem__)

    @cached_property
    def p(self) -> float:
        """The chance that some number of directions would be as clear as the clearest is."""
        least = self._over_shares[self.clearest]
        if len(self.shares) == 1:
            return float(least)
        # The statistics are sums of ever more χ², so follow the sum while it is below each limit.
        places, masses, before, passed = np.zeros(1), np.ones(1), 0, 0.0
        for rank, share in self.shares.items():
            limit = special.chdtri(rank, min(least * share, 1 - 1e-12))
            # After the last limit, nothing is left to follow.
            edges = np.linspace(0, limit, 2 if rank == max(self.shares) else _BINS + 1)
            beyond = special.chdtrc(rank - before, np.maximum(edges - places[:, None], 0.0))
            passed += masses @ beyond[:, -1]
            places, masses, before = (edges[1:] + edges[:-1]) / 2, masses @ -np.diff(beyond), rank
        return float(min(passed, least, 1.0))

    def band(self, to_user: Array, alpha: float) -> tuple[Array, Array, bool]:
        """Scheffé's, for the clearest number of directions. It excludes zero just if p ≤ alpha.

        Returns the estimate, the half-widths, and whether they are those of the clearest pattern:
        several points can be clear together when none is alone.
        """
        rank, first = self.clearest, slice(self.clearest)
        square, count, above, below, variance = self._statistic(rank)
        own = alpha * self.shares[rank] * self._over_shares[rank] / self.p
        critical = count * special.fdtri(above, below, 1 - min(own, 1 - 1e-12))
        to_user = to_user[:, first] @ np.linalg.pinv(self.estimate.information[first, first])
        values = to_user @ self.estimate.score[first]
        half = np.sqrt(critical * np.vecdot(to_user @ variance, to_user).clip(0))
        if square > critical and (abs(values) <= half).all():
            return values, abs(values) * np.sqrt(critical / square), True
        return values, half, False
