"""The paper's tables of MAE and time: its methods, ours, and the printed figures."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_cq as cq
from bayes_cq.support.arrays import Array
from benchmarks import harness
from benchmarks.methods import check_loss, indicators
from benchmarks.paper_tables import CASES, SNRS

TAU = np.array(harness.LOW_LEVELS)
Method = Callable[[pd.DataFrame, pd.DataFrame, Array], Array]


def ours(train: pd.DataFrame, new: pd.DataFrame, tau: Array, formula: str) -> Array:
    fit = cq.Model(formula).fit(train, draws=20)
    return fit.quantiles(new, tau, target="latent").estimate.to_numpy()


def methods(covariates: str, formula: str) -> dict[str, Method]:
    shared: dict[str, Method] = {
        "bayes_cq": partial(ours, formula=formula),
        "Joint QR": partial(indicators.joint_qr, formula=formula),
        "Joint QR (G)": partial(indicators.joint_qr_gaussian, formula=formula),
        "Pointwise QR": indicators.pointwise_qr,
    }
    if covariates != "scalar":
        return shared | {"Mod CM": indicators.mod_cm, "PQR": check_loss.pqr}
    return shared | {
        "Joint QR (NL)": partial(indicators.joint_qr, formula="y ~ s(x)"),
        "Pointwise QR (NL)": indicators.pointwise_qr_nonlinear,
        "LQR": check_loss.lqr,
        "COBS stand-in": check_loss.cobs_stand_in,
    }


def one_data_set(seed: int, covariates: str, case: str, n: int, snr: int) -> list[harness.Cell]:
    train_rng, new_rng, _ = harness.generators(seed, len(covariates), CASES.index(case), n, snr)
    simulate = partial(cq.simulate.paper, case, snr=snr, design="sparse", covariates=covariates)
    train, new = simulate(n, seed=train_rng), simulate(100, seed=new_rng)
    unused = {"both": [], "curve": ["x"], "scalar": list(train.data.filter(like="w_"))}[covariates]
    tables, rows = [study.data.drop(columns=unused) for study in (train, new)], []
    for name, method in methods(covariates, train.formula).items():
        start = time.perf_counter()
        found = method(*tables, TAU)
        seconds = time.perf_counter() - start
        errors = np.abs(found - new.true_quantiles(TAU).to_numpy()).mean(axis=0)
        rows += [
            {"method": name, "tau": tau, "mae": mae, "seconds": seconds}
            for tau, mae in zip(TAU, errors, strict=True)
        ]
    return rows


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=20)
    parser.add_argument("--printed", type=Path, help="the paper's tables: case,n,snr,method,τ…")
    options = parser.parse_args()
    grid = partial(harness.cells, options, n=[100, 1000])
    cells = [
        *grid(covariates=["both"], case=CASES, snr=SNRS),
        *grid(covariates=["curve"], case=CASES, snr=[150, 5]),
        # The hetero case takes its variance from the curve, which this case does not have.
        *grid(covariates=["scalar"], case=["normal", "mixture"], snr=[150]),
    ]
    results = harness.run("comparison", one_data_set, cells, options)
    keys = ["covariates", "case", "n", "snr", "method"]
    table = results.pivot_table("mae", keys, "tau")
    table["data sets"] = results.groupby(keys).seed.nunique()
    if options.printed:
        printed = pd.read_csv(options.printed).assign(covariates="both").set_index(keys)
        table = table.join(printed.rename(columns=lambda name: f"printed {name[4:]}"))
    print(f"MAE, sparse design\n{table.round(2).to_string(na_rep='')}")
    times = results.pivot_table("seconds", ["covariates", "method"], "n", aggfunc="median")
    print(f"\nSeconds to fit and predict (printed for Joint QR: 12 and 133)\n{times.round(2)}")


if __name__ == "__main__":
    main()
