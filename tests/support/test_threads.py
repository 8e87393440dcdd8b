import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_cq as cq
from bayes_cq.data.curves import recovery
from bayes_cq.support.threads import one_core
from tests.helpers import TAU, assert_same, shifted


def test_threads_change_no_digit_and_the_blas_limit_is_put_back():
    data, before = shifted(5000), [pool["num_threads"] for pool in threadpool_info()]
    found = cq.Model("y ~ x").fit(data, seed=0).quantiles(data[:100], TAU)
    with one_core():
        assert_same(cq.Model("y ~ x").fit(data, seed=0).quantiles(data[:100], TAU), found, 0)
    assert [pool["num_threads"] for pool in threadpool_info()][: len(before)] == before


def test_no_digit_depends_on_how_many_threads_blas_had(tmp_path):
    data = shifted(300).assign(pen=np.arange(300) // 6, z=np.arange(300) % 7)
    with threadpool_limits(2):
        model = cq.Model("y ~ x + s(z)", likelihood="exact")
        fit = model.fit([data, data.assign(z=data.z[::-1].to_numpy())], cluster="pen", seed=0)
        fit.save(tmp_path / "fit.nc")
    assert fit.test_effects().equals(cq.load(tmp_path / "fit.nc").test_effects())


def test_fpca_of_very_many_curves_learns_from_a_sample_in_any_order(monkeypatch):
    monkeypatch.setattr(recovery, "_MOST_LEARNING_ROWS", 1000)
    values = cq.simulate.paper(n=4000, snr=10, design="sparse", seed=0).data.filter(like="w_")
    first, second = (cq.FPCA(cq.Curves(v, np.linspace(0, 10, 30))) for v in (values, values[::-1]))
    np.testing.assert_allclose(first.eigenvalues[:4], [16, 9, 7.56, 5.06], rtol=0.2)
    np.testing.assert_allclose(first.eigenvalues, second.eigenvalues)
