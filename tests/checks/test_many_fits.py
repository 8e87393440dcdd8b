import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from tests.helpers import TAU, shifted


def test_cross_validation_is_the_loop_over_folds(sows):
    model, fold, tau = (
        cq.Model("intake ~ young + ff(temp)"),
        np.arange(len(sows)) % 3,
        np.array(TAU),
    )
    expected = np.empty((len(sows), 3))
    for held in (fold == number for number in range(3)):
        expected[held] = model.fit(sows[~held], seed=0).forecast(sows[held], tau)
    report = cq.cross_validate(model, sows, fold, tau)
    # The two differ in their draws alone.
    assert abs(report.details["quantiles"].to_numpy() - expected).mean() < 0.015
    error = sows.intake.to_numpy()[:, None] - np.asarray(report.details["quantiles"])
    assert report.details["pinball"] == pytest.approx(
        np.maximum(tau * error, (tau - 1) * error).mean()
    )
    np.testing.assert_allclose(report.table.rate, (error <= 0).mean(axis=0))
    assert report.plot().get_xlabel() == "quantile level τ"


def test_the_crps_is_the_analytic_one():
    data = shifted(2000)
    error = data.y - 2 * data.x
    expected = np.mean(error + 2 * np.logaddexp(0, -error) - 1)
    assert cq.cross_validate("y ~ const(x)", data, 3).details["crps"] == pytest.approx(
        expected, rel=0.01
    )


def test_folds_keep_clusters_whole():
    data = shifted(pen=np.arange(200) % 40)
    fold = cq.cross_validate("y ~ x", data, cluster="pen").details["fold"]
    assert (fold.groupby(data.pen).nunique() == 1).all()
    assert fold.nunique() == 5
    with pytest.raises(cq.DataError, match="splits a cluster"):
        cq.cross_validate("y ~ x", data, np.arange(200) % 3, cluster="pen")


def test_compare_ranks_models():
    report = cq.compare(["y ~ z", "y ~ x", "y ~ x + z"], shifted(300))
    assert report.table.index[-1] == "y ~ z"
    assert report.table.difference.iloc[-1] > 5 * report.table.difference_se.iloc[-1]
    assert report.verdict.startswith("y ~ x predicts best")
    assert len(report.plot().get_yticks()) == 3
    with pytest.raises(cq.OptionError, match="share one response"):
        cq.compare(["y ~ x", "z ~ x"], shifted())


def test_one_failed_fit_does_not_lose_the_rest():
    data = shifted(g=["rare"] + ["a", "b"] * 99 + ["a"])
    with pytest.warns(cq.ConvergenceWarning, match="fold 0 failed.*'rare'"):
        report = cq.cross_validate("y ~ x + g", data, np.arange(200) % 4)
    assert not report.ok
    assert list(report.failures) == ["the model, fold 0"]
    assert "On 150 held-out rows" in report.verdict


def test_a_progress_bar_is_shown_on_request(capsys):
    cq.cross_validate("y ~ x", shifted(), 2, progress=True)
    assert "Cross-validating" in capsys.readouterr().err


def studies(executor):
    data, model = shifted(100), cq.Model("y ~ x")
    variations = {"wide": cq.Prior(cq.HalfStudentT(5)), "probit": {"link": "probit"}}
    simulate = partial(cq.simulate.paper, "logistic", 50)
    return [
        model.fit(data, seed=0).sensitivity(variations=variations, executor=executor).table,
        cq.cross_validate(model, data, executor=executor).table,
        cq.simulate.evaluate(model, simulate, 3, executor=executor).table,
    ]


def dask_client():
    distributed = pytest.importorskip("distributed")
    return distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


@pytest.mark.parametrize(
    "start",
    [
        partial(ThreadPoolExecutor, 3),
        partial(ProcessPoolExecutor, 2, multiprocessing.get_context("spawn")),
        dask_client,
    ],
    ids=["threads", "processes", "dask"],
)
def test_results_do_not_depend_on_the_executor(start):
    with start() as executor:
        found = studies(executor)
    for table, expected in zip(found, studies(None), strict=True):
        pd.testing.assert_frame_equal(table, expected, rtol=1e-9)
