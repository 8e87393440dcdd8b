import dataclasses

import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from tests.helpers import TAU, assert_same, shifted


def test_quantiles_are_near_the_truth(full_fit):
    study = cq.simulate.sows(200, seed=1)
    result, truth = full_fit.quantiles(study.data, TAU), study.true_quantiles(TAU)
    assert abs(result.estimate - truth).mean() < 0.2
    assert ((result.lower < truth) & (truth < result.upper)).mean() > 0.75


@pytest.mark.parametrize("band", ["pointwise", "simultaneous"])
def test_quantiles_never_cross_and_lie_inside_their_bands(band):
    study = cq.simulate.paper("mixture", 60, snr=5, seed=0)
    fit = cq.Model(study.formula, y_penalty="curvature").fit(study.data, seed=0)
    result = fit.quantiles(study.data, np.linspace(0.01, 0.99, 30), band=band)
    assert (result.to_dataarray().diff("tau") >= 0).all()
    assert ((result.lower <= result.estimate) & (result.estimate <= result.upper)).all()


def test_the_cdf_undoes_the_quantile_even_beyond_the_grid(fit, sows):
    tau = [1e-7, 0.1, 0.33, 0.9]
    with pytest.warns(cq.ExtrapolationWarning, match="beyond the grid"):
        result = fit.quantiles(sows[:1], tau)
    assert result.extrapolated[0].to_numpy().tolist() == [True, False, False, False]
    assert result.estimate[0, 0] < fit.grid[0]
    np.testing.assert_allclose(fit.cdf(sows[:1], y=result.estimate[0]).estimate[0], tau, rtol=1e-8)


def test_rearrangement_sorts_the_raw_cdf(sows):
    fit = cq.Model("intake ~ young + humidity + ff(temp)", tails="none").fit(sows, seed=0)
    extreme = sows[:3].assign(humidity=[-900, 70, 900])
    raw = fit.cdf(extreme, monotone=None).estimate
    assert (raw.diff("y") < 0).any()
    np.testing.assert_allclose(fit.cdf(extreme, monotone="rearrange").estimate, np.sort(raw))


def test_simultaneous_bands_are_wider(fit, sows):
    for ask in (
        lambda band: fit.quantiles(sows[:4], TAU, band=band),
        lambda band: fit.cdf(sows[:4], band=band),
        lambda band: fit.effect("ff(temp)", band=band),
    ):
        pointwise, joint = ask("pointwise"), ask("simultaneous")
        assert ((joint.lower < pointwise.lower) & (joint.upper > pointwise.upper)).all()


def test_a_simultaneous_effect_band_holds_its_share_of_whole_draws(fit):
    band, term = (
        fit.effect("humidity", 0.8, band="simultaneous"),
        fit._state.design.term("humidity"),
    )
    draws = fit._state.posterior.draws[:, fit._state.design.slices["humidity"]]
    curves = draws @ term.y_basis(fit.grid).T / term.scale
    held = ((band.lower.to_numpy() <= curves) & (curves <= band.upper.to_numpy())).all(axis=1)
    assert held.mean() == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("band", ["pointwise", "simultaneous"])
def test_a_row_alone_and_in_a_batch(full_fit, sows, band):
    batch = full_fit.quantiles(sows, TAU, band=band)
    assert_same(full_fit.quantiles(sows.loc[[17]], TAU, band=band), batch.sel(row=[17]), 1e-10)
    assert_same(full_fit.quantiles(None, TAU, band=band), batch, 0)


def test_units_and_row_order_change_nothing(full_fit, sows):
    other = sows * pd.Series(1000, sows.columns).mask(sows.columns == "barn", 1)
    other[other.columns.drop("barn")] += 1e6
    other = other.rename(columns={f"temp_{h}": f"temp_{60 * h + 840}" for h in range(24)})
    refit = full_fit.model.fit(other[::-1], seed=0)
    assert_same((refit.quantiles(other[:9], TAU) - 1e6) / 1000, full_fit.quantiles(sows[:9], TAU))


def test_inputs_and_the_model_are_left_unchanged(fit, sows):
    before = sows.copy()
    refit = fit.model.fit(sows, seed=0)
    refit.quantiles(sows, 0.5)
    pd.testing.assert_frame_equal(sows, before)
    sows.loc[:, ["intake", "humidity"]] = 0.0
    assert_same(refit.quantiles(None, 0.5), fit.quantiles(None, 0.5), 0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.model.link = "probit"


@pytest.mark.parametrize("tau", [0, 1, 25, [0.5, -1]])
def test_tau_outside_its_range(fit, sows, tau):
    with pytest.raises(cq.OptionError, match="strictly between 0 and 1"):
        fit.quantiles(sows, tau)


def test_other_bad_arguments(fit, sows):
    with pytest.raises(cq.OptionError, match="level must lie"):
        fit.quantiles(sows, 0.5, level=90)
    with pytest.raises(cq.OptionError, match=r"Did you mean 'ff\(temp\)'"):
        fit.effect("temp")
    with pytest.raises(cq.DataError, match="'young' is missing in row 0"):
        fit.cdf(sows[:1].assign(young=np.nan))


def test_summary_and_repr_keep_names_as_text():
    data = shifted().rename(columns={"z": "<i>"})
    fit = cq.Model("y ~ x + const(`<i>`)").fit(data, seed=0)
    summary = fit.summary()
    assert list(summary.index) == ["Intercept", "x", "const(<i>)"]
    assert summary.loc["const(<i>)", "upper"] == fit.effect("const(<i>)").upper
    assert "const(<i>)" in repr(fit)
    assert "&lt;i&gt;" in fit._repr_html_()
    assert "<i>" not in fit._repr_html_()


def test_rows_outside_the_training_data_are_marked(fit, sows):
    new = sows[:3].assign(humidity=[70, 150, 70], temp_3=[24, 24, 90])
    with pytest.warns(cq.ExtrapolationWarning) as caught:
        result = fit.quantiles(new, 0.5)
    assert "2 of 3 rows lie outside the training data in 'humidity', 'temp'" in str(
        caught[-1].message
    )
    assert result.outside_training.to_numpy().tolist() == [False, True, True]
    assert not fit.cdf(sows[:20]).outside_training.any()


def test_polars_and_arrow_tables_are_accepted(full_fit, sows):
    import polars as pl
    import pyarrow as pa

    for table in (pl.from_pandas(sows), pl.from_pandas(sows).lazy(), pa.Table.from_pandas(sows)):
        refit = full_fit.model.fit(table, seed=0)
        assert_same(refit.quantiles(table, 0.5), full_fit.quantiles(sows, 0.5), 1e-10)
