import pickle

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.metrics import d2_pinball_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bayes_cq.sklearn import QuantileRegressor
from tests.helpers import TAU, shifted


@pytest.mark.parametrize(
    "formula", ["young + humidity + ff(temp)", "intake ~ young + humidity + ff(temp)"]
)
def test_predictions_are_the_fits(fit, sows, formula):
    X = sows.drop(columns="intake")
    estimator = pickle.loads(pickle.dumps(QuantileRegressor(formula, TAU).fit(X, sows.intake)))
    np.testing.assert_allclose(estimator.predict(X), fit.quantiles(sows, TAU).estimate)
    quartile = estimator.set_params(tau=0.25).predict(X)
    assert quartile.shape == (len(X),)
    assert estimator.score(X, sows.intake) == d2_pinball_score(sows.intake, quartile, alpha=0.25)


def test_a_pipeline_on_arrays():
    data = shifted()
    X, y = data[["x", "z"]].to_numpy(), data.y.to_numpy()
    pipeline = make_pipeline(StandardScaler(), QuantileRegressor(tau=0.25))
    plain = QuantileRegressor(tau=0.25).fit(X, y).predict(X)
    np.testing.assert_allclose(pipeline.fit(X, y).predict(X), plain, atol=1e-6)
    assert cross_val_score(pipeline, X, y, cv=3).min() > 0.1
    with pytest.raises(NotFittedError):
        QuantileRegressor().predict(X)


def test_a_grid_search_finds_the_curved_model():
    data = shifted(300)
    grid = {"formula": ["x", "s(x)"], "link": ["logit", "probit"]}
    search = GridSearchCV(QuantileRegressor(), grid, cv=3).fit(data[["x"]], data.y + 2 * data.x**2)
    assert search.best_params_["formula"] == "s(x)"
