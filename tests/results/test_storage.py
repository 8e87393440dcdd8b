import subprocess
import sys
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_cq as cq
from bayes_cq.results.outputs import storage
from bayes_cq.support import splines
from bayes_cq.support.records import encode
from tests.helpers import TAU, shifted

SAVED = Path(__file__).parents[1] / "fixtures" / "saved"


@pytest.fixture
def saved(full_fit, tmp_path):
    full_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_save_then_load_changes_nothing(full_fit, saved, sows):
    loaded = cq.load(saved)
    assert loaded.model == full_fit.model
    assert repr(loaded) == repr(full_fit)
    xr.testing.assert_identical(loaded.quantiles(sows[:9], TAU), full_fit.quantiles(sows[:9], TAU))
    xr.testing.assert_identical(loaded.effect("ff(temp)"), full_fit.effect("ff(temp)"))
    loaded.save(saved)
    assert repr(cq.load(saved)) == repr(full_fit)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=200),
        pd.date_range("2020", periods=200, tz="UTC"),
        pd.Index([f"é{i}" for i in range(200)]),
        pd.MultiIndex.from_product([range(100), ["a", "b"]]),
    ],
)
def test_any_index_and_any_settings_are_saved(index, tmp_path):
    prior = cq.Prior(cq.Gamma(), terms={"x": cq.Exponential(1)}, unpenalized_scale=None)
    model = cq.Model("y ~ x", grid=np.linspace(-4, 4, 30), learning_rate=0.2, prior=prior)
    fit = model.fit(shifted().set_axis(index), draws=20)
    fit.save(tmp_path / "fit.nc")
    loaded = cq.load(tmp_path / "fit.nc")
    assert loaded.model == model
    before, after = (f.quantiles(None, 0.5).row.to_numpy() for f in (fit, loaded))
    assert list(map(str, before)) == list(map(str, after))


@pytest.mark.parametrize("curve", ["ff(temp)", "sff(temp)", "ff(temp, pve=0.9)"])
def test_a_fit_holds_its_arrays_in_the_order_that_loading_gives(curve, sows):
    arrays = {}
    fit = cq.Model(f"intake ~ barn + s(humidity) + {curve}").fit(sows, draws=20)
    encode(fit._state, "fit", arrays)
    assert [name for name, array in arrays.items() if not array.flags.c_contiguous] == []


def test_the_file_is_plain_netcdf(saved):
    with xr.open_dataset(saved, engine="h5netcdf") as file:
        assert file.attrs["format_version"] == storage.FORMAT_VERSION
        assert all(variable.dtype.kind in "fi" for variable in file.variables.values())


@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_every_format_version_opens(version):
    fit = cq.load(SAVED / f"format_{version}.nc")
    result = fit.quantiles(pd.read_csv(SAVED / "new.csv"), TAU).to_dataframe()
    expected = pd.read_csv(SAVED / f"format_{version}.csv")
    for name in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-9)


def test_damaged_foreign_and_newer_files(saved, tmp_path):
    whole, other = saved.read_bytes(), tmp_path / "other.nc"
    middle = len(whole) // 2
    for content in (
        whole[:middle],
        b"",
        b"a,b\n",
        whole[:middle] + bytes(64) + whole[middle + 64 :],
    ):
        other.write_bytes(content)
        with pytest.raises(cq.FileError, match="cut short, damaged"):
            cq.load(other)
    xr.Dataset({"a": 1}).to_netcdf(other, engine="h5netcdf")
    with pytest.raises(cq.FileError, match=r"not one that Fit\.save wrote"):
        cq.load(other)
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(cq.FileError, match=r"format version 99.*Upgrade"):
        cq.load(saved)


def test_a_failed_save_leaves_the_earlier_file(fit, saved, monkeypatch):
    before = saved.read_bytes()

    def disk_full(*args, **kwargs):
        raise OSError(28, "full")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(cq.FileError, match="No space left"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_fitting_loading_and_predicting_import_no_slow_library(saved):
    code = (
        "import sys, bayes_cq as cq, bayes_cq.cli.app; s = cq.simulate.sows(60, seed=0);"
        "cq.Model(s.formula).fit(s.data); cq.load(sys.argv[1]).quantiles(s.data, 0.5);"
        "print({'pymc', 'pytensor', 'matplotlib', 'arviz', 'scipy.stats'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code, saved], capture_output=True, text=True)
    assert run.stdout.strip() == "set()"


def test_a_killed_save_leaves_the_earlier_file(saved):
    before = saved.read_bytes()
    code = (
        "import os, sys, h5netcdf, bayes_cq as cq; fit = cq.load(sys.argv[1]);"
        "h5netcdf.Group.create_variable = lambda *a, **k: os._exit(9); fit.save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", code, saved]).returncode == 9
    assert saved.read_bytes() == before


def test_a_file_cannot_name_a_class_of_its_own_choosing(saved):
    with h5netcdf.File(saved, "a") as file:
        file.attrs["structure"] = '{"record": "pathlib.Path", "fields": {}}'
    with pytest.raises(cq.FileError, match="not a whole saved fit"):
        cq.load(saved)


def test_loading_recomputes_no_transform(full_fit, saved, sows, monkeypatch):
    # Another BLAS may give other signs or bases for eigenvectors, so none may be found again.
    expected = full_fit.quantiles(sows[:3], TAU)
    for module, name in [(np.linalg, "eigh"), (splines, "_diagonalise")]:
        monkeypatch.delattr(module, name)

    # The flag for unlike curves does take an SVD, whose signs must not matter.
    def flipped(matrix, svd=np.linalg.svd, **options):
        left, sizes, right = svd(matrix, **options)
        return -left, sizes, -right

    monkeypatch.setattr(np.linalg, "svd", flipped)
    xr.testing.assert_identical(cq.load(saved).quantiles(sows[:3], TAU), expected)
