"""A scikit-learn estimator. It needs the extra ``bayes-cq[sklearn]``."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_cq.api.model import Model
from bayes_cq.data.tables.columns import as_table
from bayes_cq.results.quantiles.distribution import check_tau
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import d2_pinball_score
    from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d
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
        An array's columns are ``x0``, ``x1`` and so on. By default each column is a term, but
        for those that are constant or a sum of earlier ones.
    tau : float or array
        The level that `predict` gives, or several.
    grid, learning_rate, y_penalty, link, prior, spread, shape, likelihood, bounds, tails
        As for `Model`.
    method : "eb" or "nuts"
    random_state : int or RandomState, optional
        For the draws that a forecast averages. None is 0, so that a refit predicts the same.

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
        tails: str = "auto",
        method: Any = "eb",
        random_state: Any = None,
    ) -> None:
        self.formula, self.tau, self.grid = formula, tau, grid
        self.learning_rate, self.y_penalty, self.link = learning_rate, y_penalty, link
        self.spread, self.shape, self.tails = spread, shape, tails
        self.likelihood, self.bounds = likelihood, bounds
        self.prior, self.method, self.random_state = prior, method, random_state

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model. Weights count as frequencies."""
        check_tau(self.tau)
        if y is None:
            raise DataError("This estimator requires y to be passed, but the target y is None.")
        table, response = self._table(X, reset=True), column_or_1d(y, warn=True)
        if len(response) != len(table):
            raise DataError(f"y must hold one response for each of the {len(table)} rows of X.")
        formula = self.formula or " + ".join(f"`{name}`" for name in _independent(table)) or "1"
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
            tails=self.tails,
        )
        data = table.assign(**{model._parsed.response: response})
        weights = None if sample_weight is None else np.asarray(sample_weight)
        seed = 0 if self.random_state is None else self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = int(seed.randint(2**31 - 1))
        self.fit_ = model.fit(data, self.method, weights=weights, seed=seed)
        return self

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        """An array takes the names that its columns had in `fit`."""
        if hasattr(X, "columns"):
            table = as_table(X, "X").rename(columns=str)
            if reset:
                self.n_features_in_, self._names = table.shape[1], list(table.columns)
                self.feature_names_in_ = np.asarray(table.columns, dtype=object)
            elif not hasattr(self, "feature_names_in_") and not set(self._names) <= set(table):
                return self._table(table.to_numpy(), reset)
            return table
        array = check_array(
            X,
            accept_sparse="csr",
            dtype=None,
            ensure_all_finite=False,
            ensure_min_samples=2 if reset else 1,
        )
        array = array.toarray() if hasattr(array, "toarray") else array
        if reset:
            self.__dict__.pop("feature_names_in_", None)
            self.n_features_in_ = array.shape[1]
            self._names = [f"x{j}" for j in range(array.shape[1])]
        elif array.shape[1] != self.n_features_in_:
            raise DataError(
                f"X has {array.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return pd.DataFrame(array, columns=self._names).infer_objects()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fit_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def predict(self, X: Any) -> Array:
        """Each row's `Fit.forecast`, with a column a level if ``tau`` is a list."""
        check_is_fitted(self)
        table = self._table(X, reset=False)
        estimates = self.fit_.forecast(table, self.tau).to_numpy()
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


def _independent(table: pd.DataFrame) -> list[str]:
    """The columns, less numeric ones that earlier ones fix, as a one-hot code's last is fixed."""
    numbers = table.select_dtypes(["number", "bool"], exclude=["complex", "timedelta"]).astype(
        float
    )
    basis, spare = np.full((len(table), 1), len(table) ** -0.5), []
    for name, column in numbers.loc[:, np.isfinite(numbers).all()].items():
        left = column.to_numpy() - basis @ (basis.T @ column.to_numpy())
        if np.linalg.norm(left) > 1e-10 * np.linalg.norm(column):
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
        else:
            spare.append(name)
    return [name for name in table if name not in spare]
