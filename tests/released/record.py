"""What a release offers and answers. Run it at a release to write that release's folder:

    python -m tests.released.record tests/fixtures/released/VERSION

It uses the public interface alone, so the same code describes every later commit.
"""

import contextlib
import inspect
import io
import json
import re
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_cq as cq
from bayes_cq.cli.app import main

TAU = [0.1, 0.5, 0.9]
NUTS = {"method": "nuts", "tune": 60, "chains": 2, "cores": 1}
PRIOR = cq.Prior(cq.Exponential(1.0), terms={"x": cq.Gamma(2, 0.5)}, unpenalized_scale=30)

#: By name: the formula, the model's other arguments, and those of its fit.
CASES = {
    "scalars": ("y ~ x + const(z) + g + x:g", {}, {"weights": "weight"}),
    "smooth_probit": ("skewed ~ s(x, k=6) + C(code)", {"link": "probit"}, {"cluster": "pen"}),
    "groups_cloglog": ("y ~ x + re(pen)", {"link": "cloglog", "y_penalty": "curvature"}, {}),
    "fpca": ('y ~ z * ff(w, k=(5, 4), smooth="fpca")', {}, {}),
    "spline_sff": ('y ~ sff(w, k=(4, 4, 4), smooth="spline")', {}, {}),
    "as_read_cyclic": ('y ~ const(ff(w, k=6, smooth="none", cyclic=True))', {}, {}),
    "counts_selected": ("count ~ x + z", {"prior": cq.Prior(select=True)}, {}),
    "point_mass": ("floored ~ x", {"grid": cq.Grid(40, trim=2), "learning_rate": 0.2}, {}),
    "paper": ("y ~ x + ff(w)", {"paper": True}, {}),
    "nutpie": ("y ~ x + ff(w, k=(4, 4))", {"prior": PRIOR}, NUTS),
    "pymc": ("y ~ x", {"grid": np.linspace(-3, 3, 12)}, NUTS | {"sampler": "pymc"}),
    "slopes_and_two_factors": ("y ~ x + re(pen) + x:re(pen) + re(g)", {}, {}),
    "censored": ("floored ~ x", {}, {"censored": "side"}),
    "intervals_clustered": ("low ~ x", {"link": "probit"}, {"upper": "high", "cluster": "pen"}),
    "bounds": ("skewed ~ x", {"bounds": (0, None), "spread": "s(z, k=4)"}, {}),
    "rough": ("peak ~ ff(v)", {}, {}),
    "index": ("y ~ index(x + z, k=(5, 5))", {}, {}),
    "transformed": ("log(skewed) ~ x + s(sqrt(weight))", {}, {}),
    "exact_nuts": ("y ~ x + re(pen)", {}, NUTS),
}


def make_table():
    rng, n = np.random.default_rng(0), 96
    x, z = rng.normal(size=(2, n))
    t = np.linspace(0, 1, 12)
    scores = rng.normal(size=(n, 3))
    curves = scores @ [t**0, 2 * t - 1, np.sin(6 * t)] + 0.4 * rng.normal(size=(n, 12))
    curves[rng.random(curves.shape) < 0.1] = np.nan
    pen = np.arange(n) % 24
    y = x + scores[:, 0] + rng.normal(size=24)[pen] + rng.logistic(size=n)
    columns = {"y": y, "x": x, "z": z, "skewed": np.exp(y / 2), "floored": np.maximum(y, -1)}
    columns |= {"count": np.clip(y.round(), 0, 4), "weight": 1 + pen % 3 / 2, "pen": pen}
    columns |= {"g": rng.choice(list("abc"), n), "code": rng.integers(2, size=n)}
    columns |= {"side": -1 * (y <= -1), "low": np.floor(y), "high": np.floor(y) + 1}
    spectra = np.cumsum(rng.normal(size=(n, 60)), axis=1)
    columns["peak"] = spectra[:, 28:33] @ [-1, 0, 2, 0, -1] + 0.5 * rng.normal(size=n)
    columns |= {f"v_{i}": spectra[:, i] for i in range(60)}
    return pd.DataFrame(columns | {f"w_{i}": curves[:, i] for i in range(12)}).round(4)


def fit_case(name, table, **changes):
    formula, settings, options = CASES[name]
    settings = settings | changes
    make = cq.Model.paper if settings.pop("paper", False) else cq.Model
    return make(formula, **settings).fit(table, seed=1, draws=20, **options)


def answers(fit, table):
    """Every kind of result, as a flat list of numbers by name."""
    new = table[:3].assign(pen=[0, 1, 99], x=[-4.0, 0.3, 1.0])
    banded = {
        "observed": fit.quantiles(new, TAU),
        "latent": fit.quantiles(new, TAU, target="latent", band="simultaneous"),
        "cdf": fit.cdf(new, [0.0, 1.5]),
        "raw cdf": fit.cdf(new, [0.0, 1.5], None),
        "contrast": fit.contrast(new[:2], new[2:], TAU),
    }
    found = {name: result.to_dataarray() for name, result in banded.items()}
    in_formula = [term for term in fit.edf.index if term != "s(z)"]
    for term in in_formula:
        found[f"effect {term}"] = fit.effect(term).to_dataarray().to_numpy().ravel()[::97]
    tree, tests = fit.to_arviz(), fit.test_effects()
    found |= {
        "sample": fit.sample(new, 2, seed=0),
        "edf": fit.edf,
        "rate": fit.learning_rate,
        "tests": tests[["p_null", "p_constant"]],
        "pit": fit.check().details["pit"][:5],
        "log likelihood": next(iter(tree.log_likelihood.values()))[0, 0, :3],
        "log prior": tree.log_prior["lam"][0, 0],
    }
    found |= {f"summary {name}": column for name, column in fit.summary().items()}
    return {name: np.asarray(part, dtype=float).ravel().tolist() for name, part in found.items()}


def interface(fit):
    """The parameters of every public name, and the flags of every command."""
    found = {"Plots": type(fit.plot)}
    for module in ("bayes_cq", "bayes_cq.simulate", "bayes_cq.sklearn"):
        names = import_module(module).__all__
        found |= {f"{module}.{name}": getattr(import_module(module), name) for name in names}
    for owner, kind in list(found.items()):
        if inspect.isclass(kind):
            inherited = (base for base in kind.__mro__ if base.__module__.startswith("bayes_cq"))
            names = {name for base in inherited for name in vars(base) if name[0] != "_"}
            found |= {f"{owner}.{name}": getattr(kind, name) for name in sorted(names)}
    signatures = {name: _parameters(item) for name, item in found.items()}
    commands = ("demo", "fit", "predict", "report", "run")
    return {"signatures": signatures, "flags": {name: _flags(name) for name in commands}}


def _parameters(item):
    if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception)):
        return []
    parameters = inspect.signature(item).parameters.values()
    return [[p.name, p.kind.name, repr(p.default)] for p in parameters]


def _flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"--[a-z][a-z-]*[a-z]", printed.getvalue().split("\n\n")[0])))


def record(folder):
    folder.mkdir(parents=True)
    make_table().to_csv(folder / "table.csv", index=False)
    table, results = pd.read_csv(folder / "table.csv"), {}
    for name in CASES:
        fit = fit_case(name, table)
        fit.save(folder / f"{name}.nc")
        results[name] = answers(fit, table)
    (folder / "answers.json").write_text(json.dumps(results))
    (folder / "interface.json").write_text(json.dumps(interface(fit)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cq.BayesCQWarning)
    record(Path(sys.argv[1]))
