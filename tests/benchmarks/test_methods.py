"""The comparison methods must be fair to the paper, so their solvers are checked too."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, QuantileRegressor

from benchmarks import comparison
from benchmarks.methods.check_loss import quantile_regression
from benchmarks.methods.indicators import separate_logits
from tests.helpers import shifted


def test_the_solvers_match_scikit_learn():
    data = shifted(300)
    X, y = data[["x", "z"]].to_numpy(), data.y.to_numpy()
    design = np.column_stack([np.ones(300), X])
    exact = QuantileRegressor(quantile=0.25, alpha=0).fit(X, y)
    np.testing.assert_allclose(
        quantile_regression(design, y, 0.25), [exact.intercept_, *exact.coef_], atol=0.02
    )
    exact = LogisticRegression(C=1e6, tol=1e-10).fit(X, y <= 1)
    found = separate_logits(design, (y <= 1)[:, None].astype(float), np.zeros(3))[0]
    np.testing.assert_allclose(found, [*exact.intercept_, *exact.coef_[0]], atol=1e-4)


@pytest.mark.filterwarnings("ignore::bayes_cq.BayesCQWarning")
@pytest.mark.parametrize("covariates", ["both", "scalar", "curve"])
def test_every_method_finds_the_median(covariates):
    rows = comparison.one_data_set(0, covariates, "normal", 300, 150)
    errors = {row["method"]: row["mae"] for row in rows if row["tau"] == 0.5}
    assert errors.pop("Joint QR (G)") < 6
    assert max(errors.values()) < 3
