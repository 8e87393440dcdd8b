"""What a PyMC user does with the model, and samplers on other platforms."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

import bayes_cq as cq
from tests.helpers import TAU, assert_same, shifted

pytestmark = pytest.mark.filterwarnings("ignore::bayes_cq.ConvergenceWarning")
MODEL, DATA = cq.Model("y ~ x", np.linspace(-3, 3, 12), spread="none", shape="fixed"), shifted(80)


def test_the_model_can_be_copied_and_changed():
    graph = MODEL.to_pymc(DATA)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        before = graph.point_logps()
        assert graph.copy().point_logps() == before
        assert (
            pm.do(graph, {"shift": np.ones(80)}).point_logps()["indicators"] < before["indicators"]
        )
        assert len(pm.observe(graph, {"sigma_x": np.ones(1)}).free_RVs) == len(graph.free_RVs) - 1
        assert pm.do(graph, {"sigma": np.ones(4)}).point_logps()["theta"] != before["theta"]


def test_an_extended_models_trace_becomes_a_fit():
    graph = MODEL.to_pymc(DATA)
    with graph:
        slope = pm.Normal("slope")
    extended = pm.do(graph, {"shift": slope * DATA.z.to_numpy()})
    options = {
        "chains": 1,
        "nuts_sampler": "pymc",
        "progressbar": False,
        "compute_convergence_checks": False,
    }
    trace = pm.sample(300, tune=200, model=extended, random_seed=0, **options)
    assert 0.05 < trace.posterior["slope"].std() < 0.5
    new = {"x": [0.0]}
    assert_same(
        MODEL.from_pymc(DATA, trace).quantiles(new, TAU), MODEL.fit(DATA).quantiles(new, TAU), 0.4
    )
    alone = {"posterior": xr.Dataset({name: trace.posterior[name] for name in ("theta", "lam")})}
    with_term, without = (
        MODEL.from_pymc(DATA, own).to_arviz().log_likelihood["y"] for own in (trace, alone)
    )
    assert 0.01 < abs(with_term - without).mean() < 0.5
    pm.compute_log_likelihood(trace, model=extended, progressbar=False)
    pm.stats.compute_log_prior(trace, model=extended, progressbar=False)
    assert np.isfinite(trace.log_likelihood["indicators"]).all()
    assert np.isfinite(trace.log_prior["theta"]).all()
    with pytest.raises(cq.OptionError, match="another model"):
        cq.Model("y ~ x + z").from_pymc(DATA, trace)
    with pytest.raises(cq.OptionError, match="must hold 'theta'"):
        MODEL.from_pymc(DATA, {"posterior": xr.Dataset()})


def test_a_plain_script_finishes_where_processes_are_spawned_and_nutpie_has_changed(tmp_path):
    script = tmp_path / "plain.py"
    script.write_text(
        "import multiprocessing, sys, numpy as np, nutpie, bayes_cq as cq\n"
        "multiprocessing.set_start_method('spawn', force=True)\n"
        "sys.modules['nutpie.compiled_pyfunc'] = None\n"
        "model = cq.Model('y ~ 1', cq.Grid(8))\n"
        "print(model.fit({'y': np.arange(30.0) ** 1.5}, 'nuts', chains=2, tune=20, "
        "draws=20).method)\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=400)
    assert run.stdout.strip() == "nuts"
    assert "PyMC samples instead" in run.stderr
