import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_cq as cq
from tests.helpers import TAU, shifted


def test_lines_are_the_fits_results(fit, sows):
    _, given = plt.subplots()
    assert fit.plot.quantiles(sows[:2], TAU, ax=given) is given
    np.testing.assert_allclose(given.lines[1].get_ydata(), fit.quantiles(sows[:2], TAU).estimate[1])
    line = fit.plot.cdf(sows[:1]).lines[0]
    np.testing.assert_allclose(line.get_ydata(), fit.cdf(sows[:1]).estimate[0])
    line = fit.plot.effect("young").lines[0]
    np.testing.assert_allclose(line.get_ydata(), fit.effect("young").estimate)


def test_a_fan_holds_the_other_covariates_at_a_given_row(full_fit, sows):
    line = full_fit.plot.fan("humidity", 0.25, at=sows.iloc[4]).lines[0]
    last = sows[4:5].assign(humidity=sows.humidity.max())
    assert line.get_ydata()[-1] == pytest.approx(full_fit.quantiles(last, 0.25).estimate.item())


def test_every_term_is_drawn_with_names_and_units(sows):
    fit = cq.Model("intake ~ const(young) + barn * ff(temp, k=5)").fit(sows, seed=0, draws=50)
    axes = {term: fit.plot.effect(term) for term in fit.edf.index}
    assert (axes["ff(temp)"].get_xlabel(), axes["ff(temp)"].get_ylabel()) == (
        "t (h)",
        "intake (kg/day)",
    )
    assert axes["barn"].get_legend().get_title().get_text() == "barn (against A)"
    assert axes["barn:ff(temp)"].get_xlabel() == "t (h)"
    assert "C" in fit.plot.effect("barn:ff(temp)", at={"level": "C"}).get_title()


def test_dollar_signs_stay_text():
    name = r"$\oops{ $"
    fit = cq.Model(f"`{name}` ~ x").fit(shifted().rename(columns={"y": name}), draws=50)
    ax = fit.plot.fan("x")
    ax.figure.canvas.draw()
    assert ax.get_ylabel() == r"\$\oops{ \$"


def test_bad_requests(fit, sows):
    with pytest.raises(cq.OptionError, match="room for 10 rows"):
        fit.plot.quantiles(sows[:11])
    with pytest.raises(cq.OptionError, match="not a numeric covariate"):
        fit.plot.fan("temp")
    with pytest.raises(cq.OptionError, match="Did you mean 'young'"):
        fit.plot.fan("humidity", at={"yung": 1})
