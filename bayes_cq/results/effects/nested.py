"""An F test of the first few directions, for several numbers of them at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayes_cq.results.effects.evidence import Estimate
from bayes_cq.support.arrays import Array

# A direction that has less than this share of its variance left, after those before it, is idle.
_IDLE = 1e-9
_BINS = 200
#: Far beyond this, no tail approximation means anything.
LEAST_P = 1e-100


@dataclass(frozen=True)
class NestedTest:
    estimate: Estimate
    #: Each number of directions, rising, and its share of the level.
    shares: dict[int, float]

    @cached_property
    def _scores(self) -> Array:
        """Independent and standard under the null; NaN for an idle direction."""
        score, variance = self.estimate.score.copy(), self.estimate.variance.copy()
        least, found = _IDLE * variance.diagonal(), np.full(len(score), np.nan)
        for at in range(len(score)):
            if (own := variance[at, at]) > max(least[at], 1e-300):
                found[at], slopes = score[at] / own**0.5, variance[at] / own
                score, variance = (
                    score - slopes * score[at],
                    variance - np.outer(slopes, slopes * own),
                )
        return found

    def _statistic(self, rank: int) -> tuple[int, float]:
        scores = self._scores[:rank]
        return max(int(np.sum(~np.isnan(scores))), 1), float(np.nansum(scores**2))

    @cached_property
    def _over_shares(self) -> dict[int, float]:
        found = {}
        for rank, share in self.shares.items():
            count, square = self._statistic(rank)
            found[rank] = (
                max(special.fdtrc(count, self.estimate.freedom, square / count), LEAST_P) / share
            )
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
        rank, freedom = self.clearest, self.estimate.freedom
        (count, square), first = self._statistic(rank), slice(rank)
        own = alpha * self.shares[rank] * self._over_shares[rank] / self.p
        critical = count * special.fdtri(count, freedom, 1 - min(own, 1 - 1e-12))
        to_user = to_user[:, first] @ np.linalg.pinv(self.estimate.information[first, first])
        values = to_user @ self.estimate.score[first]
        half = np.sqrt(
            critical * np.vecdot(to_user @ self.estimate.variance[first, first], to_user).clip(0)
        )
        if square > critical and (abs(values) <= half).all():
            return values, abs(values) * np.sqrt(critical / square), True
        return values, half, False
