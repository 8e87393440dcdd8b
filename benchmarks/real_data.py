"""Five-fold pinball loss on real data, beside the additive model and other packages.

It needs the extra ``benchmarks``.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_cq as cq
from bayes_cq.specification.formula import Formula
from bayes_cq.specification.parsing import parse_formula
from bayes_cq.support.arrays import Array
from benchmarks import datasets
from benchmarks.methods import peers
from benchmarks.spread_shape import ADDITIVE

TAU = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
BIKE_LINEAR = "casual ~ workingday + yr + hum + ff(temp)"
BIKE_SMOOTH = "casual ~ workingday + yr + s(hum) + sff(temp)"
PEERS = {"QuantReg": peers.linear, "forest": peers.forest, "LightGBM": peers.boosting}

#: From training rows and new rows to the new rows' quantiles.
Method = Callable[[pd.DataFrame, pd.DataFrame], Array]


def loss(method: Method, data: pd.DataFrame, response: str, fold: Array) -> float:
    losses = [
        peers.pinball(data[response][held].to_numpy(), method(data[~held], data[held]), TAU)
        for held in (fold == number for number in range(5))
    ]
    return float(np.vstack(losses).mean())


def ours(model: cq.Model, train: pd.DataFrame, new: pd.DataFrame) -> Array:
    return model.fit(train, seed=0, draws=400).forecast(new, TAU).to_numpy()


def peer(name: str, formula: Formula, train: pd.DataFrame, new: pd.DataFrame) -> Array:
    """The forest gets a curve's readings, and the others its principal components."""
    both = pd.concat([train, new])
    scalars = (
        pd.get_dummies(both[formula.scalar_names], drop_first=True)
        if formula.scalar_names
        else both[[]]
    )
    parts = [np.split(scalars.to_numpy(float), [len(train)])]
    for curve in formula.curve_names:
        whole = both.filter(like=f"{curve}_").interpolate(axis=1, limit_direction="both")
        readings = np.split(whole.to_numpy(), [len(train)])
        parts.append(readings if name == "forest" else list(peers.on_components(*readings)))
    known, wanted = (np.hstack(side) for side in zip(*parts, strict=True))
    return PEERS[name](known, train[formula.response].to_numpy(float), wanted, TAU)


def cases(bike: Path | None) -> Iterator[tuple[str, pd.DataFrame, list[str], Array]]:
    """Each data set's name, table, formulas and folds."""
    for name in datasets.SCALAR_SETS:
        data, formula = datasets.scalar_set(name)
        yield name, data, [formula], np.random.default_rng(0).permutation(len(data)) % 5
    curves = {
        "electricity": (
            datasets.electricity(),
            ["demand ~ workday + ff(temp)", "demand ~ workday + sff(temp)"],
        ),
        "meats": (datasets.meats(), ["fat ~ ff(absorbance)"]),
    }
    if bike:
        curves["bike"] = datasets.bike(bike), [BIKE_LINEAR, BIKE_SMOOTH]
    for name, (data, formulas) in curves.items():
        yield name, data, formulas, np.arange(len(data)) % 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bike", type=Path, nargs="?", help="UCI's hourly Capital Bikeshare table")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, data, formulas, fold in cases(options.bike):
        parsed = parse_formula(formulas[0])
        score = partial(loss, data=data, response=parsed.response, fold=fold)
        others = (f"{p} {score(partial(peer, p, parsed)):.4g}" for p in options.peers)
        print(f"{name}: {', '.join(others)}", flush=True)
        for formula in formulas:
            default, additive = (
                score(partial(ours, cq.Model(formula, **s))) for s in ({}, ADDITIVE)
            )
            print(f"    {formula[:60]:62}{default:.4g}, additive {additive:.4g}", flush=True)


if __name__ == "__main__":
    main()
