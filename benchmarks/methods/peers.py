"""Other packages' quantile regressions, each from training features and responses to quantiles."""

from functools import partial
from typing import Any

import numpy as np

from bayes_cq.support.arrays import Array

_COMPONENTS = 10
_LEAF_SIZES = (1, 3, 5, 10, 20, 40)


def linear(train: Array, response: Array, new: Array, tau: Array) -> Array:
    """statsmodels' QuantReg."""
    from statsmodels.api import QuantReg, add_constant

    model = QuantReg(response, add_constant(train, has_constant="add"))
    slopes = np.column_stack([model.fit(level, max_iter=5000).params for level in tau])
    return add_constant(new, has_constant="add") @ slopes


def forest(train: Array, response: Array, new: Array, tau: Array, trees: int = 200) -> Array:
    """quantile-forest, with the leaf size of least out-of-bag loss."""
    from quantile_forest import RandomForestQuantileRegressor

    def out_of_bag(model: Any) -> float:
        return float(pinball(response, model.predict(train, list(tau), oob_score=True), tau).mean())

    make = partial(RandomForestQuantileRegressor, trees, max_samples_leaf=None, random_state=0)
    models = (make(min_samples_leaf=size).fit(train, response) for size in _LEAF_SIZES)
    return min(models, key=out_of_bag).predict(new, list(tau))


def boosting(train: Array, response: Array, new: Array, tau: Array, trees: int = 200) -> Array:
    """LightGBM with trees of 8 leaves for each level, sorted so that levels do not cross."""
    from lightgbm import LGBMRegressor

    make = partial(
        LGBMRegressor, objective="quantile", n_estimators=trees, num_leaves=8, n_jobs=1, verbose=-1
    )
    found = [make(alpha=level).fit(train, response).predict(new) for level in tau]
    return np.sort(np.column_stack(found))


def on_components(train: Array, new: Array) -> tuple[Array, Array]:
    """The curves' scores on the training curves' first principal components."""
    centre = train.mean(axis=0)
    axes = np.linalg.svd(train - centre, full_matrices=False)[2][:_COMPONENTS].T
    return (train - centre) @ axes, (new - centre) @ axes


def pinball(response: Array, quantiles: Array, tau: Array) -> Array:
    error = response[:, None] - quantiles
    return np.maximum(tau * error, (tau - 1) * error)


def partial_least_squares(known: Array, response: Array, wanted: Array, tau: Array) -> Array:
    """Its size and its normal errors' scale come from ten folds, with one fit a fold."""
    from scipy.special import ndtri
    from sklearn.cross_decomposition import PLSRegression

    def by_size(rows: Array, new: Array) -> Array:
        fitted = PLSRegression(20, scale=False).fit(known[rows], response[rows])
        return response[rows].mean() + np.cumsum(fitted.transform(new) * fitted.y_loadings_, axis=1)

    fold = np.arange(len(response)) % 10
    errors = np.vstack(
        [by_size(fold != k, known[fold == k]) - response[fold == k, None] for k in range(10)]
    )
    deviations = np.sqrt(np.mean(errors**2, axis=0))
    size = deviations.argmin()
    return by_size(fold >= 0, wanted)[:, size, None] + deviations[size] * ndtri(tau)
