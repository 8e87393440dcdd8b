"""Fixtures for the tests, and the names that docstring examples may use."""

import gc

import matplotlib
import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq

matplotlib.use("Agg")
# The compilers and PyMC keep millions of objects, which each full collection would search.
gc.set_threshold(100_000)


@pytest.fixture(scope="session")
def sow_study():
    return cq.simulate.sows(300, seed=0)


@pytest.fixture
def sows(sow_study):
    return sow_study.data.copy()


@pytest.fixture(scope="session")
def fit(sow_study):
    return cq.Model("intake ~ young + humidity + ff(temp)").fit(sow_study.data, seed=0)


@pytest.fixture(scope="session")
def full_fit(sow_study):
    return cq.Model(sow_study.formula).fit(sow_study.data, seed=0)


@pytest.fixture(autouse=True)
def _example_names(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        shared = {name: request.getfixturevalue(name) for name in ("sows", "fit")}
        folder = request.getfixturevalue("tmp_path")
        doctest_namespace.update(shared, cq=cq, np=np, pd=pd, folder=folder)
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def small_farm(monkeypatch):
    """The demo on 30 sows. `.ci/check-installs` runs it on all of them."""
    monkeypatch.setattr(cq.simulate.farm, "__defaults__", (30,))
