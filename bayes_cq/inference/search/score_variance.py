"""J, the variance of the score, and its degrees of freedom, under the plan's dependence.

Independent rows have the J that the model expects. Clusters have the one that their scores show,
whatever their rows have in common. Crossed ways are added, and what two of them count is taken off
once (Cameron, Gelbach and Miller).

Near rows in time add to either. Let the responses' normal scores be jointly normal, with the plan's
autocorrelations ρ. By Mehler's formula, two rows' scores then have the covariance Σ_k ρᵏ a_ik a_jkᵀ
in their Hermite parts a. Unlike the observed cross products, this is hardly noisier than ρ itself.
"""

from functools import reduce
from itertools import combinations

import numpy as np

from bayes_cq.inference.objectives.base import Objective
from bayes_cq.inference.search.leverage import Pull, WorkingModel
from bayes_cq.plan.dependence import crossed, is_nested
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.support.arrays import Array, sums_by, symmetric_power
from bayes_cq.support.cholesky import Cholesky
from bayes_cq.terms.random_intercept import grouping_of

# Of the slow swings in time, the most that a fit is taken to have absorbed.
_MOST_TAKEN = 0.5
_LEAST_IN_TIME = 3.0


class ScoreVariance:
    def __init__(self, objective: Objective) -> None:
        design, data = objective.design, objective.data
        self.objective, self.correlations = objective, design.dependence.correlations
        self.clusters = list(design.dependence.clusters(data).values())
        #: Each set of ways as one, with its sign.
        self.signed = [
            (reduce(crossed, ways), (-1) ** (count + 1))
            for count in range(1, len(self.clusters) + 1)
            for ways in combinations(self.clusters, count)
        ]
        self.shifts = np.flatnonzero(predictor_of(design).shifts)
        self.working: WorkingModel | None = None
        #: For each of those: its clusters' leverages, and their scores in the last `at`.
        self.pulls: list[list[Pull]] = []
        self.sums: list[Array] = []

    @property
    def differs(self) -> bool:
        """Whether rows are dependent or weighted, so that H is not J even for a true likelihood."""
        return bool(self.clusters or self.correlations.size or self.objective.data.sampled)

    def find_leverages(self, theta: Array, factor: Cholesky, diagonal: Array) -> None:
        """From here on, J allows for them. That is too slow for every round of a search."""
        self.working = WorkingModel.at(self.objective, theta, factor, diagonal)
        self.pulls = [self.working.pulls(cluster) for cluster, _ in self.signed]

    def at(self, theta: Array, within: Array, factor: Cholesky, diagonal: Array) -> Array:
        """``within`` is J for independent rows, and ``factor`` that of wH + ``diagonal``."""
        edf = 1 - factor.inverse.diagonal() * diagonal
        if self.clusters:
            variance = self._of_clusters(theta)
        else:
            variance = self.objective.inflation(edf) * within
        if self.correlations.size:
            whole = variance + self._in_time(theta)
            # A fit takes up part of the slow swings from which the correlations were learned.
            own, every = (
                np.vdot(factor.inverse[self.shifts], j[self.shifts]) for j in (variance, whole)
            )
            used = edf[self.shifts].sum() / self.objective.data.counts.sum()
            taken = used * max(every / own - 1, 0.0)
            variance = whole / (1 - min(taken, _MOST_TAKEN))
        if len(self.clusters) > 1 or self.correlations.size:
            # Sampling noise can leave these sums indefinite.
            whitened = factor.inverse_factor @ variance @ factor.inverse_factor.T
            variance = factor.lower @ symmetric_power(whitened, 1.0) @ factor.lower.T
        return variance

    def _of_clusters(self, theta: Array) -> Array:
        sums = [np.zeros((cluster.max() + 1, len(theta))) for cluster, _ in self.signed]
        for rows, scores in self.objective.scores(theta):
            for total, (cluster, _) in zip(sums, self.signed, strict=True):
                present, own = sums_by(cluster[rows], scores)
                total[present] += own
        if self.working:
            sums = [*map(self.working.corrected, sums, self.pulls)]
        self.sums, moves = sums, self._of_few_groups
        return sum(
            (sign * own.T @ own for own, (_, sign) in zip(sums, self.signed, strict=True)),
            moves.T @ moves,
        )

    @property
    def _of_few_groups(self) -> Array:
        """`GroupEffects.moves` of integrated groups that no cluster holds, and so cannot show."""
        objective, design = self.objective, self.objective.design
        if (groups := objective.integrated) and (grouping := grouping_of(design.group_terms[0])):
            own = grouping.positions(objective.data.covariates)
            if not any(is_nested(own, cluster) for cluster in self.clusters):
                return groups.moves
        return np.empty((0, design.size + len(design.group_terms)))

    def _in_time(self, theta: Array) -> Array:
        """Of the pairs of near rows that share no cluster."""
        rows, parts = map(np.concatenate, zip(*self.objective.hermite_parts(theta), strict=True))
        ticks = self.objective.data.ticks[rows]
        found = serial_variance(parts, ticks, self.correlations)
        for cluster, sign in self.signed:
            apart = ticks + cluster[rows] * (ticks.max() + len(self.correlations) + 1)
            found -= sign * serial_variance(parts, apart, self.correlations)
        return found

    def freedom(self, factor: Cholesky, diagonal: Array) -> Array:
        """Of each coefficient's variance, by Satterthwaite's rule."""
        data, groups, covariance = self.objective.data, self.objective.integrated, factor.inverse
        used = np.sum((1 - covariance.diagonal() * diagonal)[self.shifts])
        used += groups.edf.sum() if groups else 0.0
        rows = max(min(data.counts.sum(), data.weights.sum()) - used, 1.0)
        if self.correlations.size:
            # A variance is learned from as many rows as the squares of the errors are worth.
            rows = max(rows / (1 + 2 * np.sum(self.correlations**2)), _LEAST_IN_TIME)
        found = np.full(len(diagonal), rows)
        random = [t.label for t in self.objective.design.terms if grouping_of(t)]
        places = np.flatnonzero(np.isin(self.objective.design.owners, random))
        of_groups = covariance[:, places] ** 2 @ diagonal[places]
        for cluster, pulls, sums in zip(self.clusters, self.pulls, self.sums, strict=False):
            assert self.working is not None
            found = np.minimum(found, self.working.freedom(cluster, pulls, of_groups))
            # One wide cluster can decide a spread or a tail, which the working model cannot know.
            squares = (sums @ covariance) ** 2 + 1e-100
            shown = 3 * squares.sum(axis=0) ** 2 / np.sum(squares**2, axis=0) - 2
            shown[self.shifts] = np.inf
            found = np.minimum(found, shown)
        if groups is None or not len(moves := self._of_few_groups):
            return found
        # A group's effects follow θ as far as it is compared with other groups, and not within.
        of_data = np.maximum(covariance.diagonal() - covariance**2 @ diagonal, 1e-300)
        share = np.minimum(np.sum((moves @ covariance) ** 2, axis=0) / of_data, 1.0)
        by_shift = moves[:, self.shifts]
        spent = np.sum(by_shift @ covariance[np.ix_(self.shifts, self.shifts)] * by_shift)
        between = max(len(groups.mean) - spent / groups.mean.shape[1], 1.0)
        return 1 / (share**2 / between + (1 - share) ** 2 / found)


def serial_variance(parts: Array, ticks: Array, correlations: Array) -> Array:
    """The covariances of distinct rows' scores, from their ``parts``: (rows, orders, θ)."""
    # This takes as long to import as the rest of the package, and few fits need it.
    from scipy.signal import oaconvolve

    order, places = np.argsort(ticks), np.empty(len(ticks), int)
    places[order] = np.append(0, np.cumsum(np.diff(ticks[order]).clip(0, len(correlations) + 1)))
    found = np.zeros((parts.shape[2], parts.shape[2]))
    for power, own in enumerate(parts.swapaxes(0, 1), 1):
        laid, kernel = np.zeros((places.max() + 1, own.shape[1])), correlations**power
        laid[places] = own
        near = oaconvolve(laid, np.r_[kernel[::-1], 0.0, kernel][:, None], "same", axes=0)
        found += own.T @ near[places]
    return (found + found.T) / 2
