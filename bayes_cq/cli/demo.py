"""``bayes-cq demo``: from a synthetic farm's two raw files to what heat does to its sows."""

import argparse

import numpy as np
import pandas as pd

from bayes_cq import simulate
from bayes_cq.api.fit import Fit
from bayes_cq.api.model import Model
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.matching import curves_of_rows
from bayes_cq.data.tables.read import read_table
from bayes_cq.results.outputs import storage
from bayes_cq.simulate.farms import DAY_START
from bayes_cq.studies.sows import sow_days
from bayes_cq.support.arrays import Array
from bayes_cq.support.files import make_folder, write_files

_PARITIES = {"older sows": 0, "young sows": 1}
FORMULA = "intake ~ s(lactation_day) + young + humidity + ff(temp, k=8) + (1 | sow)"
_NOTE = "Synthetic: 475 sows in six rooms. No animal was measured, and the effects are invented."
_DAY, _READINGS_AN_HOUR = 11, 12
_HUMIDITIES = (58.0, 77.0)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", default="demo-output", metavar="FOLDER", help="default: demo-output"
    )
    parser.add_argument("--seed", type=int, default=0, help="seed of the study (default: 0)")


def run(options: argparse.Namespace) -> None:
    from bayes_cq.page.content import report_page

    folder = make_folder(options.out)
    farm = simulate.farm(seed=options.seed, dependent=True)
    raw = {folder / "intakes.csv": farm.intakes, folder / "climate.csv": farm.log}
    write_files({path: table.to_csv(index=False).encode() for path, table in raw.items()})
    records, temp = records_of(*map(read_table, raw))
    fit = Model(FORMULA).fit(records, curves={"temp": temp}, seed=options.seed)
    table = _first_quartiles(fit, temp)
    hourly = pd.DataFrame(temp.values, records.index, [f"temp_{t:g}" for t in temp.grid])
    wide = records.drop(columns=["change", "stress"]).join(hourly.iloc[:, ::_READINGS_AN_HOUR])

    def truth(warming: float, tau: Array) -> Array:
        return farm.true_effect(tau, warming).to_numpy()

    title = "Heat and feed intake in sows"
    contents = {
        "synthetic_sows.csv": wide.to_csv(index=False).encode(),
        "synthetic_sows.nc": storage.file_content(fit),
        "first_quartile.csv": table.to_csv(index=False).encode(),
        "first_quartile.png": _picture(table),
        "report.html": report_page(
            fit.model._specification, fit._state, title, _NOTE, truths={"temp": truth}
        ),
    }
    write_files({folder / name: content for name, content in contents.items()})
    ends = table[table.mean_temp.isin([table.mean_temp.min(), table.mean_temp.max()])]
    print(f"{_NOTE}\n\n{fit}\n")
    hotter = fit.average_effect("temp", [0.1, 0.5], 2.0).to_dataframe()[
        ["estimate", "lower", "upper"]
    ]
    print(
        "What 2 °C more does to a low and the middle quantile of intake (kg/day), with 90% bands:"
    )
    print(f"{hotter.assign(truth=truth(2.0, hotter.index.to_numpy())).round(2)}\n")
    print("First quartile of intake (kg/day) on a cool and a hot day, with 90% bands:")
    print(ends.round(2).to_string(index=False))
    print(f"\nWrote report.html, first_quartile.csv and .png, the data and the fit to {folder}")


def records_of(intakes: pd.DataFrame, log: pd.DataFrame) -> tuple[pd.DataFrame, Curves]:
    """A row for each sow and day, and its room's temperatures."""
    records, curves = sow_days(intakes, log, day_start=DAY_START)
    return records, curves_of_rows(records, "temp", curves, report_unused=False)


def _first_quartiles(fit: Fit, temp: Curves) -> pd.DataFrame:
    """Scenarios for a new sow in mid lactation, with the mean curve shifted down and up."""
    usual = np.nanmean(temp.values, axis=0)
    scenarios = pd.MultiIndex.from_product(
        [list(_PARITIES), _HUMIDITIES, np.linspace(21.0, 29.0, 9)],
        names=["parity", "humidity", "mean_temp"],
    ).to_frame(index=False)
    curves = Curves(scenarios[["mean_temp"]].to_numpy() + usual - usual.mean(), temp.grid)
    new = scenarios.assign(lactation_day=_DAY, young=scenarios.parity.map(_PARITIES))
    result = fit.quantiles(new, 0.25, curves={"temp": curves}).squeeze("tau")
    return scenarios.assign(**{str(name): part.to_numpy() for name, part in result.items()})


def _picture(table: pd.DataFrame) -> bytes:
    from matplotlib.figure import Figure

    from bayes_cq.plots.style import draw_bands, png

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
    return png(figure, 110)
