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
    np.testing.assert_allclose(estimator.predict(X), fit.forecast(sows, TAU))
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
    search = GridSearchCV(QuantileRegressor(), grid, cv=3).fit(
        data[["x"]], data.y + 3 * np.cos(2.5 * data.x)
    )
    assert search.best_params_["formula"] == "s(x)"


def test_names_arrays_and_seeds_mix():
    data = shifted()
    X = data[["x", "z"]]
    estimator = QuantileRegressor("x", random_state=np.random.RandomState(0)).fit(X, data.y)
    np.testing.assert_array_equal(estimator.predict(X.to_numpy()), estimator.predict(X))
    estimator.set_params(formula=None).fit(X.to_numpy(), data.y)
    assert not hasattr(estimator, "feature_names_in_")
    np.testing.assert_array_equal(estimator.predict(X.to_numpy()), estimator.predict(X))


def test_a_default_one_hot_code_fits():
    from sklearn.preprocessing import OneHotEncoder

    X = np.array(list("abc") * 100)[:, None]
    y = np.tile([0, 5, 10], 100) + np.random.default_rng(0).normal(size=300)
    pipeline = make_pipeline(OneHotEncoder(), QuantileRegressor()).fit(X, y)
    np.testing.assert_allclose(pipeline.predict(X[:3]), [0, 5, 10], atol=0.4)


TWO_VALUED = [
    "check_estimators_dtypes",
    "check_estimators_pickle",
    "check_fit2d_1feature",
    "check_pipeline_consistency",
    "check_sample_weights_not_an_array",
    "check_sample_weights_not_overwritten",
    "check_sample_weights_shape",
    "check_sample_weights_pandas_series",
]
EXPECTED_FAILURES = {
    **dict.fromkeys(TWO_VALUED, "Its response has two values, and so no quantile function."),
    **dict.fromkeys(
        (
            "check_sample_weight_equivalence_on_dense_data",
            "check_sample_weight_equivalence_on_sparse_data",
        ),
        "It has more columns than weighted rows.",
    ),
    **dict.fromkeys(
        ("check_all_zero_sample_weights_error", "check_dtype_object", "check_estimators_nan_inf"),
        "The input is refused, but in our own words, which name the column and the rows.",
    ),
}


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    from sklearn.utils.estimator_checks import check_estimator

    results = check_estimator(QuantileRegressor(), on_fail=None)
    assert {r["check_name"] for r in results if r["status"] == "failed"} <= set(EXPECTED_FAILURES)
    assert sum(r["status"] == "passed" for r in results) > 40
