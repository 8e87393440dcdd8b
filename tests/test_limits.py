import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from tests.helpers import shifted

TWENTY = f"({' + '.join(f'x{i}' for i in range(20))})"


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: cq.Model("y ~ " + " + x" * 3000), "10000 characters"),
        (lambda fit: cq.Model("y ~ " + ":".join([TWENTY] * 12)), "more than 300 terms"),
        (
            lambda fit: cq.Model("y ~ " + "*".join(f"x{i}" for i in range(40))),
            "more than 300 terms",
        ),
        (lambda fit: cq.Model("y ~ " + "(" * 4000 + "x" + ")" * 3999), "Cannot read"),
        (lambda fit: cq.Model("y ~ x", grid=np.arange(2001)), "4 to 2000"),
        (lambda fit: cq.Grid(10**9), "from 4 to 2000"),
        (lambda fit: fit.quantiles(None, np.linspace(0.1, 0.9, 5000)), "the limit is 2100"),
        (lambda fit: fit.sample(None, 10**6), "the limit is 200,000,000"),
        (lambda fit: fit.quantile_draws(None, np.linspace(0.1, 0.9, 2000)), "the limit is"),
        (
            lambda fit: cq.Model("y ~ re(g)", likelihood="indicators").fit(
                shifted(10**4, g=np.arange(10**4) // 2)
            ),
            "limit is 4000",
        ),
    ],
)
def test_past_a_limit_comes_a_refusal(fit, ask, message):
    with pytest.raises(cq.BayesCQError, match=message):
        ask(fit)


def test_a_formula_just_within_the_limits_is_read():
    assert len(cq.Model("y ~ " + " + ".join(f"x{i}" for i in range(300)))._parsed.terms) == 301


def test_a_prediction_too_large_to_hold_is_refused():
    fit = cq.Model("y ~ x").fit(shifted())
    with pytest.raises(cq.OptionError, match="fewer rows at a time"):
        fit.cdf(pd.DataFrame({"x": np.zeros(10**6)}))
