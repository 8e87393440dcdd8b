"""Methods that minimise the pinball loss at each τ."""

import numpy as np
import pandas as pd

from bayes_cq.support.arrays import Array
from benchmarks.methods.features import features


def quantile_regression(design: Array, y: Array, tau: float) -> Array:
    """Hunter and Lange's MM algorithm. Leading axes of ``design`` are separate regressions."""
    weights, ridge = np.ones(design.shape[:-1]), 1e-10 * np.eye(design.shape[-1])
    for smoothing in y.std() * np.geomspace(0.1, 1e-6, 60):
        weighted = design.mT * weights[..., None, :]
        right = weighted @ y + (2 * tau - 1) * design.sum(axis=-2)
        beta = np.linalg.solve(weighted @ design + ridge, right[..., None])
        weights = 1 / (smoothing + np.abs(y - (design @ beta)[..., 0]))
    return beta[..., 0]


def _best_by_sic(candidates: list[Array], y: Array, tau: float) -> Array:
    """The new rows' prediction from the design with the least Schwarz criterion."""
    count, scored = len(y), []
    for columns in candidates:
        fitted = columns @ quantile_regression(columns[:count], y, tau)
        error = y - fitted[:count]
        loss = np.mean(np.maximum(tau * error, (tau - 1) * error))
        scored.append(
            (np.log(loss) + columns.shape[1] * np.log(count) / (2 * count), fitted[count:])
        )
    return min(scored, key=lambda pair: pair[0])[1]


def lqr(train: pd.DataFrame, new: pd.DataFrame, tau: Array) -> Array:
    """Linear quantile regression."""
    columns = features(train, new).with_intercept()
    return np.sort(np.column_stack([_best_by_sic([columns], train.y.to_numpy(), t) for t in tau]))


def cobs_stand_in(train: pd.DataFrame, new: pd.DataFrame, tau: Array) -> Array:
    """Not COBS: unconstrained B-spline quantile regression, with its size chosen by SIC."""
    found = features(train, new)
    candidates = [found.scalar_spline(size)[0] for size in (4, 5, 6, 8)]
    return np.sort(np.column_stack([_best_by_sic(candidates, train.y.to_numpy(), t) for t in tau]))


def pqr(train: pd.DataFrame, new: pd.DataFrame, tau: Array) -> Array:
    """Linear quantile regression on up to four partial-quantile-regression components.

    A component weights each time by its quantile covariance with the response, given the scalars.
    """
    found, y, count, predictions = features(train, new), train.y.to_numpy(), len(train), []
    for level in tau:
        left = found.curves / found.curves[:count].std(axis=0)
        candidates = [found.with_intercept()]
        shared = np.broadcast_to(
            candidates[0][:count], (left.shape[1], *candidates[0][:count].shape)
        )
        for _ in range(min(4, found.scores.shape[1])):
            designs = np.concatenate([shared, left[:count].T[:, :, None]], axis=2)
            component = left @ (
                quantile_regression(designs, y, level)[:, -1] * left[:count].var(axis=0)
            )
            component /= component[:count].std()
            left = left - np.outer(component, component[:count] @ left[:count] / count)
            candidates.append(np.column_stack([candidates[-1], component]))
        predictions.append(_best_by_sic(candidates[1:], y, level))
    return np.sort(np.column_stack(predictions))
