"""Full disks, signals, damaged files and caches."""

import os
import re
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import h5netcdf
import pytest

import bayes_cq as cq
from bayes_cq.cli.app import main
from bayes_cq.inference import pipeline
from bayes_cq.plots import fonts
from bayes_cq.studies.study_file import read_study_file
from tests.helpers import shifted

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and signals")

FIT = ["fit", "terms.csv", "--formula", "y ~ x", "--out", "fit.nc"]
STUDY = 'data.path = "terms.csv"\nmodel.formula = "y ~ x"\nfit.draws = 20'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shifted().to_csv("terms.csv")
    Path("study.toml").write_text(STUDY)
    assert main([*FIT, "--seed", "1"]) == 0


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def run_after(setup, arguments):
    code = (
        "import os, signal, sys, h5netcdf; from bayes_cq.cli.app import main\n"
        "signal.signal(signal.SIGINT, "
        f"signal.default_int_handler)\n{setup}\nsys.exit(main(sys.argv[1:]))"
    )
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


def test_a_full_disk():
    before = contents()
    done = run_after(
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100_000,) * 2)", FIT
    )
    assert (done.returncode, done.stderr) == (
        1,
        "bayes-cq: error: Cannot write fit.nc: File too large.\n",
    )
    assert contents() == before


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", -15)])
@pytest.mark.parametrize("during", ["h5netcdf.Group.create_variable", "os.fsync"])
def test_a_signal_during_a_save_is_obeyed_and_leaves_a_whole_file(name, status, during):
    before = contents()
    send = f"os.kill(os.getpid(), signal.{name})"
    setup = f"usual = {during}; {during} = lambda *a, **k: {send} or usual(*a, **k)"
    assert run_after(setup, FIT).returncode == status
    assert contents().keys() == before.keys()
    assert cq.load("fit.nc").converged


def test_a_killed_study_leaves_the_old_outputs():
    assert main(["run", "study.toml", "--out", "out"]) == 0
    Path("study.toml").write_text(STUDY + "\nfit.seed = 5")
    before = contents()
    setup = "import jinja2; jinja2.Template.render = lambda *a, **k: os.kill(os.getpid(), 9)"
    assert run_after(setup, ["run", "study.toml", "--out", "out"]).returncode == -9
    assert contents() == before


def test_a_study_never_writes_over_its_input(capsys):
    before = contents()
    assert main(["run", "study.toml", "--out", "."]) == 1
    assert "write over its own input" in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
@pytest.mark.filterwarnings("ignore::bayes_cq.DataWarning")
def test_a_study_file_in_another_encoding(encoding):
    Path("study.toml").write_bytes(f'title = "Été"\r{STUDY}'.encode(encoding))
    assert read_study_file(Path("study.toml")).title == "Été"


def test_one_changed_digit_in_a_saved_fits_structure():
    with h5netcdf.File("fit.nc", "a") as file:
        file.attrs["structure"] = re.sub(r'("scale": \d)', r"\g<1>1", file.attrs["structure"])
    with pytest.raises(cq.FileError, match="damaged"):
        cq.load("fit.nc")


def test_a_damaged_or_full_cache_costs_only_a_compile(tmp_path):
    code = (
        "from bayes_cq.specification.hyperpriors import *; log_hyperprior(forms_of([None]), [0.0])"
    )
    run = partial(subprocess.run, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)
    run([sys.executable, "-c", code])
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    run(
        [
            sys.executable,
            "-c",
            f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9)); {code}",
        ]
    )
    run([sys.executable, "-c", code])
    assert index.stat().st_size > 100


def test_too_many_draws_are_refused_before_the_fit(monkeypatch, sows):
    monkeypatch.delattr(pipeline, "find_mode")
    with pytest.raises(cq.OptionError, match="Ask for fewer draws"):
        cq.Model("intake ~ ff(temp, k=(24, 50))").fit(sows, draws=100_000)


@pytest.mark.parametrize("fault", ["s(oops", "a $ b", "a:*b"])
def test_only_the_faulty_part_of_a_long_formula_is_shown(fault):
    terms = [f"covariate_{number}" for number in range(250)]
    with pytest.raises(cq.FormulaError, match=re.escape(fault)) as caught:
        cq.Model(f"y ~ {' + '.join([*terms[:100], fault, *terms[100:]])}")
    assert len(str(caught.value)) < 400


def test_labels_get_a_font_that_has_them_or_one_warning():
    def draw(name):
        fit = cq.Model(f"`{name}` ~ x").fit(shifted().rename(columns={"y": name}), draws=20)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit.report("page.html")
        return [str(warning.message) for warning in caught]

    # Of the fonts that come with matplotlib, only STIX has this hiragana. None has the last.
    assert draw("の") == []
    assert draw("\U00010d02") == [fonts.NO_FONT]
