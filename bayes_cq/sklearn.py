"""A scikit-learn estimator. It needs the extra ``bayes-cq[sklearn]``."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_cq.api.model import Model
from bayes_cq.data.tables.columns import as_table
from bayes_cq.results.distribution import check_tau, quantile_estimates
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import d2_pinball_score
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError(
        "This needs scikit-learn: install bayes-cq with its sklearn extra."
    ) from error

__all__ = ["QuantileRegressor"]


class QuantileRegressor(RegressorMixin, BaseEstimator):
    """`Model` for ``Pipeline``, ``cross_val_score`` and ``GridSearchCV``.

    Parameters
    ----------
    formula : str, optional
        The terms, as in ``"young + ff(temp)"``; a response before ``~`` is only a name for ``y``.
        An array's columns are ``x0``, ``x1`` and so on. By default each column is a term.
    tau : float or array
        The level that `predict` gives, or several.
    grid, learning_rate, y_penalty, link, prior, spread, shape
        As for `Model`.
    method : "eb" or "nuts"
    random_state : int, optional

    Attributes
    ----------
    fit_ : Fit
        For bands, effects and checks.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from bayes_cq.sklearn import QuantileRegressor
    >>> first_quartile = QuantileRegressor("young + ff(temp)", tau=0.25)
    >>> bool(cross_val_score(first_quartile, sows, sows.intake, cv=3).mean() > 0)
    True
    """

    def __init__(
        self,
        formula: str | None = None,
        tau: ArrayLike = 0.5,
        *,
        grid: Any = "auto",
        learning_rate: Any = "auto",
        y_penalty: Any = "slope",
        link: Any = "logit",
        prior: Prior | None = None,
        spread: str = "auto",
        shape: Any = "auto",
        likelihood: Any = "auto",
        bounds: Any = None,
        method: Any = "eb",
        random_state: int | None = None,
    ) -> None:
        self.formula, self.tau, self.grid = formula, tau, grid
        self.learning_rate, self.y_penalty, self.link = learning_rate, y_penalty, link
        self.spread, self.shape = spread, shape
        self.likelihood, self.bounds = likelihood, bounds
        self.prior, self.method, self.random_state = prior, method, random_state

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model. Weights count as frequencies."""
        check_tau(self.tau)
        table, response = _named(X), np.asarray(y)
        if response.shape not in ((len(table),), (len(table), 1)):
            raise DataError(f"y must hold one response for each of the {len(table)} rows of X.")
        formula = self.formula or " + ".join(f"`{name}`" for name in table)
        if "~" not in formula:
            name = str(getattr(y, "name", None) or "y")
            while name in table:
                name += "_"
            formula = f"`{name}` ~ {formula}"
        settings = self.grid, self.learning_rate, self.y_penalty, self.link, self.prior or Prior()
        model = Model(
            formula,
            *settings,
            spread=self.spread,
            shape=self.shape,
            likelihood=self.likelihood,
            bounds=self.bounds,
        )
        data = table.assign(**{model._parsed.response: response.ravel()})
        weights = None if sample_weight is None else np.asarray(sample_weight)
        self.fit_ = model.fit(data, self.method, weights=weights, seed=self.random_state)
        self.n_features_in_ = table.shape[1]
        if hasattr(X, "columns"):
            self.feature_names_in_ = np.asarray(table.columns, dtype=object)
        return self

    def predict(self, X: Any) -> Array:
        """Each row's quantile, with a column for each level if ``tau`` is a list."""
        check_is_fitted(self)
        table = _named(X)
        if not hasattr(X, "columns") and table.shape[1] != self.n_features_in_:
            raise DataError(
                f"X has {table.shape[1]} columns, but had {self.n_features_in_} in fit."
            )
        estimates = quantile_estimates(self.fit_._state, table, check_tau(self.tau))
        return estimates if np.ndim(self.tau) else estimates[:, 0]

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of pinball loss explained (D²), averaged over the levels."""
        levels = check_tau(self.tau)
        pairs = zip(self.predict(X).reshape(-1, len(levels)).T, levels, strict=True)
        return float(
            np.mean(
                [d2_pinball_score(y, q, sample_weight=sample_weight, alpha=t) for q, t in pairs]
            )
        )


def _named(X: Any) -> pd.DataFrame:
    if hasattr(X, "columns"):
        return as_table(X, "X").rename(columns=str)
    array = np.asarray(X.toarray() if hasattr(X, "toarray") else X)
    if array.ndim != 2:
        raise DataError(f"X must be a table or a 2-D array; got shape {array.shape}.")
    return pd.DataFrame(array).add_prefix("x").infer_objects()
