"""``bayes-cq demo``: the first quartile of feed intake in the synthetic sow study."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_cq import simulate
from bayes_cq.api.fit import Fit
from bayes_cq.api.model import Model
from bayes_cq.support.files import atomic_write, make_folder

_PARITIES = {"older sows": 0, "young sows": 1}
_HUMIDITIES = (58.0, 77.0)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", default="demo-output", metavar="FOLDER", help="default: demo-output"
    )
    parser.add_argument("--seed", type=int, default=0, help="seed of the study (default: 0)")


def run(options: argparse.Namespace) -> None:
    from bayes_cq.page.content import write_report

    study = simulate.sows(seed=options.seed)
    folder = make_folder(options.out)
    fit = Model(study.formula).fit(study.data, seed=options.seed)
    table = _first_quartiles(fit, study.data)

    with atomic_write(folder / "synthetic_sows.csv") as path:
        study.data.to_csv(path, index=False)
    fit.save(folder / "synthetic_sows.nc")
    with atomic_write(folder / "first_quartile.csv") as path:
        table.to_csv(path, index=False)
    with atomic_write(folder / "first_quartile.png") as path:
        _plot(table, path)
    write_report(
        study.formula,
        fit._state,
        folder / "report.html",
        "Heat and feed intake in sows",
        study.description,
    )
    ends = table[table.mean_temp.isin([table.mean_temp.min(), table.mean_temp.max()])]
    print(f"{study.description}\n\n{fit}\n")
    print("First quartile of intake (kg/day) on a cool and a hot day, with 90% bands:")
    print(ends.round(2).to_string(index=False))
    print(f"\nWrote report.html, first_quartile.csv and .png, the data and the fit to {folder}")


def _first_quartiles(fit: Fit, data: pd.DataFrame) -> pd.DataFrame:
    """Scenarios in barn A, with the mean temperature curve shifted down and up."""
    usual = data.filter(like="temp_").mean()
    scenarios = pd.MultiIndex.from_product(
        [list(_PARITIES), _HUMIDITIES, np.linspace(21.0, 29.0, 9)],
        names=["parity", "humidity", "mean_temp"],
    ).to_frame(index=False)
    curves = {name: scenarios.mean_temp + temp - usual.mean() for name, temp in usual.items()}
    new = scenarios.assign(barn="A", young=scenarios.parity.map(_PARITIES), **curves)
    result = fit.quantiles(new, 0.25).squeeze("tau")
    return scenarios.assign(**{str(name): part.to_numpy() for name, part in result.items()})


def _plot(table: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    from bayes_cq.plots.style import draw_bands

    figure = Figure(figsize=(8.5, 4.0), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for ax, (parity, part) in zip(axes, table.groupby("parity"), strict=True):
        result = part.set_index(["humidity", "mean_temp"]).to_xarray()
        draw_bands(
            ax, result, "mean_temp", "humidity", [f"{h:g}%" for h in _HUMIDITIES], "humidity"
        )
        ax.set(title=parity, xlabel="the day's mean temperature (°C)")
    axes[0].set_ylabel("first quartile of intake (kg/day)")
    figure.suptitle("Synthetic sow study: heat and feed intake, with 90% credible bands")
    figure.savefig(path, format="png", dpi=110)
