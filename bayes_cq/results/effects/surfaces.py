"""A term's effect as a table of values, and how far its draws stray over the whole of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import linalg

from bayes_cq.inference.outcome.state import FitState
from bayes_cq.support.arrays import Array, even_places, row_chunks
from bayes_cq.terms.base import Axis
from bayes_cq.terms.term import Term

_CHUNK_CELLS = 200_000
# Shares of the curves' variance: in their main components, and in one that is only rounding.
_MAIN_SHARE, _NO_SHARE = 0.99, 1e-10
# Effects are smooth in y, so this many points for each basis function find a draw's largest error.
_POINTS_PER_FUNCTION = 6
# F(1 − F) at the median, which is the weight of an effect that has no y.
CENTRAL_WEIGHT = 0.25
# Beyond the response's 20th and 80th percentiles, where F(1 − F) is the first of these, a band
# widens by the second for each factor e by which that falls. The tails then spend little error.
_TAIL_WEIGHT, _TAIL_WIDENING = 0.16, 0.25
# Keeps the metric positive definite where a basis has more functions than the curves have times.
_METRIC_RIDGE = 1e-6


@dataclass(frozen=True)
class Surface:
    """Values are ``to_user`` · Θ · ``along_y``ᵀ, for the estimate's Θ and then each draw's."""

    to_user: Array
    thetas: Array
    along_y: Array
    #: F(1 − F) of the response's own distribution: how much the data say at each y.
    y_weights: Array
    #: For a projection, how many of the curves' principal components it keeps.
    components: int | None = None
    #: Whether the values are effects on the log of the spread, and not on link(F).
    of_spread: bool = False
    #: What the rows of ``to_user`` stand for, if not the term's own axes.
    axes: tuple[Axis, ...] | None = None
    #: Whether those rows run over the quantile level too, or over y.
    of_tails: bool = False
    over_y: bool = False
    #: Whether a band is that of the size of the estimate's pattern, and not of each point.
    is_pattern: bool = False

    @classmethod
    def of(cls, state: FitState, label: str) -> "Surface":
        design, data, term = state.design, state.data, state.design.term(label)
        if term in design.group_terms:
            parts = (np.arange(term.size)[some] for some in row_chunks(term.size, 1000))
            place = [design.group_terms.index(term)]
            thetas = np.concatenate([state.posterior.group_draws(some)[:, place] for some in parts])
        elif design.index and label in design.inner_slices:
            start, within = design.shape_slice.stop, design.inner_slices[label]
            weights = design.index.weights(state.posterior.with_estimate[:, start:])[0]
            thetas = weights.T[within.start - start : within.stop - start, None]
        else:
            thetas = state.posterior.with_estimate[:, design.slices[label]].T.reshape(
                *term.shape, -1
            )
        thetas = np.ascontiguousarray(thetas)
        to_user, along_y = term.display()[1], term.response_side(design.thresholds.positions)
        if term.y_basis is None:
            return cls(to_user, thetas, along_y[:1], np.array([CENTRAL_WEIGHT]))
        bins = np.searchsorted(design.thresholds.values, data.response)
        below = np.cumsum(np.bincount(bins, data.weights, len(along_y) + 1))
        # Half a subject on each side keeps the share off 0 and 1.
        share = (below[:-1] + 0.5) / (below[-1] + 1)
        return cls(to_user, thetas, along_y, share * (1 - share))

    def at(self, points: Any) -> Array:
        """The coefficients along y at some covariate points. ``to_user`` may be sparse."""
        flat = self.to_user[points] @ self.thetas.reshape(len(self.thetas), -1)
        return flat.reshape(-1, *self.thetas.shape[1:])

    def chunks(self) -> Iterator[Array]:
        """The values, as (a few covariate points, y, 1 + draws)."""
        return (self.along_y @ part for part in self._coefficients(len(self.along_y)))

    def _coefficients(self, y_points: int) -> Iterator[Array]:
        for rows in row_chunks(
            self.to_user.shape[0], _CHUNK_CELLS // (y_points * self.thetas.shape[-1])
        ):
            yield self.at(rows)

    def half_widths(self, level: float) -> Array:
        """Of the band estimate ± c · unit that holds that share of whole draws."""
        # The unit is larger in the tails of y, so that a band spends its error where the data are.
        widening = 1 + _TAIL_WIDENING * np.maximum(np.log(_TAIL_WEIGHT / self.y_weights), 0)
        count, size = self.along_y.shape
        probes = even_places(count, _POINTS_PER_FUNCTION * size)
        units, largest = [], []
        for part in self._coefficients(len(probes)):
            errors = part[..., 1:] - part[..., :1]
            moments = errors @ errors.mT / errors.shape[-1]
            variance = np.sum((self.along_y @ moments) * self.along_y, axis=-1)
            units.append(np.sqrt(np.maximum(variance, 1e-300)) * widening)
            scaled = (self.along_y[probes] / units[-1][:, probes, None]) @ errors
            largest.append(np.abs(scaled, out=scaled).reshape(-1, scaled.shape[2]).max(axis=0))
        ordered = np.sort(np.max(largest, axis=0))
        rank = int(np.ceil(level * (len(ordered) + 1) - 1e-9))
        return ordered[min(rank, len(ordered)) - 1] * np.vstack(units)


def projected(state: FitState, term: Term, surface: Surface) -> Surface:
    """The effect; or, for a curve, its projection on the curves' main principal components.

    Directions in which curves hardly vary are left to the prior, and their width would drown the
    rest at every t.
    """
    if not term.reads_curve:
        return surface
    directions, (main, *_) = principal_directions(state, term)
    kept = directions[:, :main]
    thetas = np.tensordot(kept.T @ _metric(term), surface.thetas, axes=1)
    return replace(surface, to_user=surface.to_user @ kept, thetas=thetas, components=main)


def principal_directions(state: FitState, term: Term) -> tuple[Array, list[int]]:
    """A curve's principal components as the term's coefficients, and the numbers worth trying."""
    data = state.data
    side = term.covariate_side(state.design.recover(data.covariates))
    variances, directions = linalg.eigh(side.T @ (data.weights[:, None] * side), _metric(term))
    shares = variances[::-1] / variances.sum()
    main, most = 1 + int(np.sum(np.cumsum(shares) < _MAIN_SHARE)), int(np.sum(shares > _NO_SHARE))
    doubling = [2**power for power in range(most.bit_length())]
    fewer, more = [r for r in doubling if r < main], [r for r in doubling if r > main]
    return directions[:, ::-1], [main, *fewer[::-1], *more]


def _metric(term: Term) -> Array:
    metric = reduce(np.kron, (factor.inner_products() for factor in term.factors))
    return metric + _METRIC_RIDGE * np.eye(len(metric))
