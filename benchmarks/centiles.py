"""Centiles and means against known truths, a growth reference, monotone terms and interactions."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import bayes_cq as cq
from benchmarks import designs, harness
from benchmarks.methods import peers
from benchmarks.real_data import TAU
from benchmarks.spread_shape import studies

_LEVELS = expit(np.linspace(-12, 12, 241))
GROWTH = ["head ~ s(age)", "head ~ s(age^0.33)", "head ~ s(age^0.33, k=20)"]


def truths(seed: int, design: str, n: int) -> list[harness.Cell]:
    train, new, rng = studies(seed, design, n)
    fit, quantiles = cq.Model(train.formula).fit(train.data, seed=rng), new.true_quantiles(_LEVELS)
    pairs = zip(new.data.y, quantiles.to_numpy(), strict=True)
    centile = np.array([np.interp(y, own, _LEVELS) for y, own in pairs])
    mean = np.average(quantiles, axis=1, weights=_LEVELS * (1 - _LEVELS))
    both = {"centile": (fit.centiles(new.data), centile), "mean": (fit.mean(new.data), mean)}
    return [{k: ((r.lower <= x) & (x <= r.upper)).mean().item() for k, (r, x) in both.items()}]


def monotone(seed: int, n: int, term: str) -> list[harness.Cell]:
    rng, new = np.random.default_rng([seed, n]), np.linspace(0.02, 0.98, 25)
    x = rng.random(n)
    data = pd.DataFrame({"x": x, "y": 2 * np.sin(np.pi * np.minimum(x, 0.5)) + rng.normal(size=n)})
    found = cq.Model(f"y ~ {term}").fit(data, seed=0).quantiles({"x": new}, TAU)
    truth = 2 * np.sin(np.pi * np.minimum(new, 0.5))[:, None] + ndtri(TAU)
    held = ((found.lower <= truth) & (truth <= found.upper)).mean("tau").to_numpy()
    error = abs(found.estimate - truth).mean().item()
    return [{"mae": error, "coverage": held.mean(), "where level": held[new > 0.5].mean()}]


def interaction(seed: int, pair: str) -> list[harness.Cell]:
    """The product has 0.3 of the errors' standard deviation."""
    rng = np.random.default_rng([seed, len(pair)])
    data = pd.DataFrame(rng.normal(size=(500, 4)), columns=list("abcd"))
    data["g"] = rng.choice(["p", "q"], 500)
    g = 2.0 * (data.g == "p") - 1
    product = {"none": 0, "a:b": data.a * data.b, "c:g": data.c * g}[pair]
    data["y"] = (
        data.a + 0.5 * data.b + np.sin(data.c) + 0.5 * g + 0.3 * product + rng.normal(size=500)
    )
    report = cq.Model("y ~ a + b + s(c) + d + g").fit(data, draws=20).check()
    return [{"flagged": float(not report.ok), "named": float(f"adding {pair}." in report.verdict)}]


def growth(path: Path) -> None:
    data = cq.read_table(path)
    fold, tenth = np.random.default_rng(0).permutation(len(data)) % 5, pd.qcut(data.age, 10)
    for formula in GROWTH:
        z, found = np.empty(len(data)), np.empty((len(data), len(TAU)))
        for held in (fold == number for number in range(5)):
            fit = cq.Model(formula).fit(data[~held], seed=0, draws=100)
            z[held], found[held] = fit.centiles(data[held]).z, fit.forecast(data[held], TAU)
        print(f"{formula}: loss {peers.pinball(data['head'].to_numpy(), found, TAU).mean():.4f}")
        print(
            pd.Series(z)
            .groupby(tenth, observed=True)
            .agg(["mean", "std"])
            .round(2)
            .T.to_string(header=False)
        )
    with tempfile.TemporaryDirectory() as folder:
        data.assign(fold=fold).to_csv(table := Path(folder) / "heads.csv")
        command = ["Rscript", Path(__file__).with_name("shash_growth.R"), table]
        found = np.loadtxt(subprocess.check_output(command, text=True).splitlines())
    print(f"shash: loss {peers.pinball(data['head'].to_numpy(), found, TAU).mean():.4f}")


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=100)
    parser.add_argument("parts", nargs="+", choices=["truths", "monotone", "interaction", "growth"])
    parser.add_argument("--heads", type=Path, help="gamlss.data's head circumferences, db")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    parts = {
        "truths": (truths, {"n": [200, 2000], "design": designs.DESIGNS}),
        "monotone": (
            monotone,
            {"n": [100, 500], "term": ["s(x)", "const(s(x))", 's(x, monotone="increasing")']},
        ),
        "interaction": (interaction, {"pair": ["none", "a:b", "c:g"]}),
    }
    for part in options.parts:
        if part == "growth":
            growth(options.heads)
            continue
        job, factors = parts[part]
        results = harness.run(f"centiles_{part}", job, harness.cells(options, **factors), options)
        print(results.drop(columns="seed").groupby(list(factors)).mean().round(3).to_string())


if __name__ == "__main__":
    main()
