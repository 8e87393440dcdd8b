"""Spectra, the paper's mixture, smooth interactions, and wide models."""

import argparse
import time
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import savgol_filter
from scipy.special import ndtri

import bayes_cq as cq
from bayes_cq.specification.parsing import parse_formula
from bayes_cq.support.arrays import Array
from benchmarks import datasets, harness
from benchmarks.exact import held
from benchmarks.methods import peers
from benchmarks.real_data import TAU, loss, ours
from benchmarks.speed import in_turns

INTERACTIONS = {
    "dietox": "Weight ~ s(Start) * (s(Time) + Evit + Cu)",
    "concrete": datasets.SCALAR_SETS["concrete"][2]
    + " + s(age):(s(cement) + s(water) + s(blast_furnace_slag)) + s(cement):s(water)",
}


def spectra(n: int, points: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Array]:
    """Twelve bands on a wandering baseline, and y's median: the height of a narrow, faint one."""
    t, amounts = np.linspace(0, 1, points), rng.normal(size=(n, 12))
    centres, widths = (
        np.append(0.43, np.linspace(0.05, 0.95, 11)),
        np.append(0.008, [0.02, 0.05] * 6)[:12],
    )
    bands = np.exp(-(((t - centres[:, None]) / widths[:, None]) ** 2) / 2)
    baseline = np.cumsum(np.cumsum(rng.normal(size=(n, points)), axis=1), axis=1) / points**1.5
    baseline += rng.normal(size=(n, 1)) + rng.normal(size=(n, 1)) * t
    values = (
        baseline
        + amounts * np.append(0.02, [0.1] * 11) @ bands
        + 0.002 * rng.normal(size=(n, points))
    )
    table = pd.DataFrame(values).add_prefix("w_")
    # The height is read off the spectrum itself, against the band's shoulders.
    reading = bands[0] * (1 - ((t - centres[0]) / widths[0]) ** 2)
    median = values @ reading / (0.02 * bands[0] @ reading)
    return table.assign(y=median + 0.5 * rng.normal(size=n)), median


def simulated(seed: int, n: int) -> list[harness.Cell]:
    train_rng, new_rng, fit_rng = harness.generators(seed, n)
    (train, _), (new, median) = spectra(n, 300, train_rng), spectra(60, 300, new_rng)
    fit = cq.Model("y ~ ff(w)").fit(train, seed=fit_rng, draws=400)
    null = cq.Model("y ~ ff(w)").fit(
        train.assign(y=new_rng.normal(size=n)), seed=fit_rng, draws=400
    )
    covered = held(fit.quantiles(new, TAU), median[:, None] + 0.5 * ndtri(TAU)).mean(axis=0)
    flagged = null.test_effects().p_null["ff(w)"] <= 0.05
    return [
        {"tau": t, "coverage": c, "null flagged": float(flagged), "converged": fit.converged}
        for t, c in zip(TAU, covered, strict=True)
    ]


def mixture(seed: int, n: int, snr: float) -> list[harness.Cell]:
    """A ratio of 0 stands for exact curves."""
    train_rng, new_rng, fit_rng = harness.generators(seed, n)
    simulate = partial(
        cq.simulate.paper, "mixture", snr=snr or 1e9, design="sparse" if snr else "dense"
    )
    train, new = simulate(n, seed=train_rng), simulate(100, seed=new_rng)
    fit = cq.Model("y ~ index(x + ff(w))").fit(train.data, seed=fit_rng, draws=200)
    result = fit.quantiles(new.data, harness.LOW_LEVELS, target="latent")
    return harness.score(result, new.true_quantiles(harness.LOW_LEVELS), converged=fit.converged)


def _pls(response: str, slopes: bool, train: pd.DataFrame, new: pd.DataFrame) -> Array:
    known, wanted = (rows.filter(like="w_").to_numpy() for rows in (train, new))
    if slopes:
        known, wanted = (savgol_filter(values, 15, 2, deriv=1) for values in (known, wanted))
    return peers.partial_least_squares(known, train[response].to_numpy(), wanted, TAU)


@cache
def _real_spectra(folder: Path | None) -> dict[str, pd.DataFrame]:
    return {
        response: table.dropna(subset=response).reset_index(drop=True)
        for table, responses in datasets.spectra(folder)
        for response in responses
    }


def _held_out(folder: Path | None, response: str, method: str) -> list[harness.Cell]:
    data = _real_spectra(folder)[response]
    fold, found = np.random.default_rng(0).permutation(len(data)) % 5, np.empty((len(data), 7))
    predict = partial(_pls, response, method == "PLS on slopes")
    if method == "ours":
        predict = partial(ours, cq.Model(f"{response} ~ ff(w)"))
    start, y = time.process_time(), data[response].to_numpy()
    for number in range(5):
        found[fold == number] = predict(data[fold != number], data[fold == number])
    holds = np.mean((found[:, 0] <= y) & (y <= found[:, -1]))
    seconds = (time.process_time() - start) / 5
    return [{"loss": peers.pinball(y, found, TAU).mean(), "holds": holds, "seconds": seconds}]


def real(options: argparse.Namespace) -> None:
    cells = [
        {"response": response, "method": method}
        for response in _real_spectra(options.folder)
        for method in ("ours", "PLS", "PLS on slopes")
    ]
    results = harness.run("real_spectra", partial(_held_out, options.folder), cells, options)
    table = results.set_index(["response", "method"]).unstack(sort=False)
    print(table.to_string(float_format="{:.3g}".format))


def against_pls(_: argparse.Namespace) -> None:
    data = spectra(100, 2000, np.random.default_rng(0))[0]
    own, peer = in_turns(
        lambda: cq.Model("y ~ ff(w)").fit(data, seed=0),
        lambda: _pls("y", False, data, data[:1]),
        turns=5,
    )
    print(f"100 spectra of 2,000 points take {own / peer:.2f} times as long as PLS's {peer:.2f} s.")


def interactions(_: argparse.Namespace) -> None:
    for name, formula in INTERACTIONS.items():
        data = datasets.scalar_set(name)[0]
        fold = np.random.default_rng(0).permutation(len(data)) % 5
        found = loss(partial(ours, cq.Model(formula)), data, parse_formula(formula).response, fold)
        print(f"{name}: {found:.4g}", flush=True)


def wide(_: argparse.Namespace) -> None:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1000, 200))).add_prefix("x")
    data["y"] = data.iloc[:, :5].sum(axis=1) + data.x0 * data.x1 + rng.logistic(size=1000)
    formulas = {f"{k} scalars": " + ".join(data.columns[:k]) for k in (10, 50, 200)}
    formulas |= {
        f"{k} surfaces": " + ".join(f"s(x{2 * j}) * s(x{2 * j + 1})" for j in range(k))
        for k in (1, 2, 4)
    }
    cq.Model("y ~ x0").fit(data)
    for name, terms in formulas.items():
        start = time.process_time()
        fit = cq.Model(f"y ~ {terms}").fit(data, seed=0)
        print(f"{name}: {time.process_time() - start:.1f} s, converged {fit.converged}", flush=True)


def main() -> None:
    parser, single = (
        harness.arguments(__doc__, data_sets=100),
        (real, against_pls, interactions, wide),
    )
    parser.add_argument(
        "parts", nargs="+", choices=["simulated", "mixture", *(f.__name__ for f in single)]
    )
    parser.add_argument("--folder", type=Path, help="where the files of `datasets.spectra` are")
    parser.add_argument("--n", nargs="+", type=int)
    parser.add_argument("--snr", nargs="+", type=float, default=[0, 150, 10, 5, 2, 1])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.parts:
        if part == "simulated":
            results = harness.run(
                "spectra", simulated, harness.cells(options, n=options.n or [60, 200]), options
            )
            harness.report(results, ["n"], ["coverage", "null flagged"])
        elif part == "mixture":
            results = harness.run(
                "mixture",
                mixture,
                harness.cells(options, n=options.n or [100, 1000], snr=options.snr),
                options,
            )
            harness.report(results, ["n", "snr"], ["mae", "coverage"])
        else:
            next(f for f in single if f.__name__ == part)(options)


if __name__ == "__main__":
    main()
