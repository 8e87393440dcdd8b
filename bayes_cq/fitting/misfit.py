"""Learn from the training rows where the model's form is off, and how far that is known.

Under a right model each response's level u, its fitted F, is uniform whatever its covariates. So
for orthonormal columns z, the sums of z √2 cos(kπu) are standard normal: Neyman's smooth tests.
They also estimate the misfit, as the cosine series of u's density. The misfit has a normal prior,
whose variance is ρ times the noise's and may fall with k. With equal variances that is the normal
form of a Dirichlet process about the model. Where the form is right ρ is near zero, and nothing
moves. As rows grow any misfit makes ρ large, and quantiles become the data's own.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from bayes_cq.design.design import Design
from bayes_cq.inference.outcome.recalibration import Recalibration, sides_of
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.plan.dependence import clustered_squares
from bayes_cq.results.curves.distributions import distributions
from bayes_cq.results.curves.groups import as_new_groups
from bayes_cq.results.quantiles.responses import own_probabilities
from bayes_cq.support.arrays import Array, symmetric_power
from bayes_cq.support.seeds import keyed_normals
from bayes_cq.terms.tails import TailTerm

_ORDERS = np.arange(1, 25)
_MOST_COLUMNS, _SUBJECTS_PER_COLUMN = 40, 6
# ρ at the fourth order, whose root is half-Cauchy; and the powers of k by which it may fall.
_RATIOS, _TYPICAL_RATIO, _FALLS = np.geomspace(1e-3, 1e3, 31), 0.02, (0, 1, 2)
# If less than this share of the misfit that is seen would be taken, it is not worth the time.
_LEAST_SHARE = 0.08
# Groups' draws and Student's have the keys below this one.
_FIRST_KEY = 2**31 + 1


def recalibrated(state: FitState) -> FitState:
    """Along the terms that have tails, unless the user has asked for a prior that shrinks them."""
    design, posterior = state.design, state.posterior
    if posterior.shift is not None:
        return state
    free = [tail for tail in design.tail_terms if _is_free(design, tail)]
    if design.shape is None or not free:
        return state
    data = replace(state.data, covariates=as_new_groups(state, state.data.covariates))
    labels, (mix, edf) = (design.labels[0], *(tail.label for tail in free)), _columns(state, free)
    sides = sides_of(design, labels, design.recover(data.covariates)) @ mix
    sides /= (sizes := np.sqrt(data.weights @ sides**2) + 1e-300)
    whiten = symmetric_power(sides.T * data.weights @ sides, -0.5, floor=1e-6)
    columns = sides @ whiten

    found = distributions(state.without_draws(), data.covariates, "observed")
    cosines = _cosines(*np.hstack([own_probabilities(data, some)[..., 0] for some in found]))
    weighted = columns * data.weights[:, None]
    sums, squares = weighted.T @ cosines, weighted.T**2 / data.counts
    noise = np.minimum(squares @ cosines**2, squares.sum(axis=1, keepdims=True)) + 1e-6
    if ways := design.dependence.as_clusters(state.data).clusters.values():
        each = [clustered_squares(weighted * own[:, None], ways) for own in cosines.T]
        noise = np.maximum(noise, np.transpose(each))
    # The model has fitted the shifts and some of the rest, and its own draws hold their errors.
    left = 1 - edf.mean() / _ORDERS**2
    shares = _shares_taken(sums**2 / noise, left, len(posterior.draws))
    if shares[0, 3] < _LEAST_SHARE:
        return state

    normals = keyed_normals(_FIRST_KEY + np.arange(sums.size), len(posterior.draws))
    normals = np.pad(normals.reshape(*sums.shape, -1).mT, [(0, 0), (1, 0), (0, 0)])
    series = shares * sums[:, None] + np.sqrt(shares * left * noise[:, None]) * normals
    effects = series @ _sines((_ORDERS - 0.5) / len(_ORDERS)).T
    longest = float(np.linalg.norm(columns, axis=1).max())
    learned = Recalibration(labels, mix / sizes @ whiten, longest, effects.astype(np.float32))
    return replace(state, posterior=replace(posterior, recalibration=learned))


def _is_free(design: Design, tail: TailTerm) -> bool:
    is_named = tail.label in design.free_terms and tail.label in design.slices
    return is_named and design.term(tail.label).shape[0] == len(tail.mix)


def _columns(state: FitState, free: list[TailTerm]) -> tuple[Array, Array]:
    """The mix of the sides that the data inform best, and how fully the model has fitted each."""
    design, mixes, parts = state.design, [np.ones((1, 1))], [np.ones(1)]
    for tail in free:
        shifts = state.posterior.edf[design.slices[tail.label]][:: design.term(tail.label).shape[1]]
        # Noise along a curve's faint directions would blur when it matters.
        mixes.append(tail.mix if tail.term.reads_curve else np.eye(len(shifts)))
        parts.append(np.ones(tail.width) if tail.term.reads_curve else shifts.clip(0, 1))
    most = int(np.clip(state.data.counts.sum() // _SUBJECTS_PER_COLUMN, 1, _MOST_COLUMNS))
    chosen = np.sort(np.argsort(-(edf := np.concatenate(parts)), kind="stable")[:most])
    return block_diag(*mixes)[:, chosen], edf[chosen]


def _sines(levels: Array) -> Array:
    """The integrals of the cosines up to each level."""
    return 2**0.5 * np.sin(np.pi * np.outer(levels, _ORDERS)) / (np.pi * _ORDERS)


def _cosines(under: Array, at: Array) -> Array:
    """A tied or censored response takes up a step of F, over which they are averaged."""
    widths = np.maximum(at - under, 1e-7)
    return (_sines(under + widths) - _sines(under)) / widths[:, None]


def _shares_taken(squares: Array, left: Array, draws: int) -> Array:
    """ρ / (1 + ρ) by order: its posterior mean, and then draws."""
    ratios = np.vstack([np.outer(_RATIOS, (_ORDERS / 4) ** -fall) for fall in _FALLS])
    prior = np.tile(np.log(_RATIOS) / 2 - np.log1p(_RATIOS / _TYPICAL_RATIO), len(_FALLS))
    shown = 1 + ratios * left
    chances = softmax(
        prior - np.sum(squares.sum(axis=0) / shown + len(squares) * np.log(shown), 1) / 2
    )
    # Steps of the golden ratio are even in any run of draws.
    picks = np.searchsorted(np.cumsum(chances)[:-1], (np.arange(draws) * 0.618034 + 0.5) % 1)
    shares = ratios / (1 + ratios)
    return np.vstack([chances @ shares, shares[picks]])
