"""``bayes-cq demo``: what heat does to the sows that eat least, in the synthetic sow study."""

import argparse

import numpy as np
import pandas as pd

from bayes_cq import simulate
from bayes_cq.api.fit import Fit
from bayes_cq.api.model import Model
from bayes_cq.results.outputs import storage
from bayes_cq.support.arrays import Array
from bayes_cq.support.files import make_folder, write_files

_PARITIES = {"older sows": 0, "young sows": 1}
_SOWS = 1500
_HUMIDITIES = (58.0, 77.0)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", default="demo-output", metavar="FOLDER", help="default: demo-output"
    )
    parser.add_argument("--seed", type=int, default=0, help="seed of the study (default: 0)")


def run(options: argparse.Namespace) -> None:
    from bayes_cq.page.content import report_page

    study = simulate.sows(_SOWS, seed=options.seed, off_feed=True)
    folder = make_folder(options.out)
    fit = Model(study.formula).fit(study.data, seed=options.seed)
    table = _first_quartiles(fit, study.data)

    def truth(warming: float, tau: Array) -> Array:
        return np.mean(study._quantile(tau[None], warming) - study._quantile(tau[None]), axis=0)

    title = "Heat and feed intake in sows"
    contents = {
        "synthetic_sows.csv": study.data.to_csv(index=False).encode(),
        "synthetic_sows.nc": storage.file_content(fit),
        "first_quartile.csv": table.to_csv(index=False).encode(),
        "first_quartile.png": _picture(table),
        "report.html": report_page(
            fit.model._specification, fit._state, title, study.description, truths={"temp": truth}
        ),
    }
    write_files({folder / name: content for name, content in contents.items()})
    ends = table[table.mean_temp.isin([table.mean_temp.min(), table.mean_temp.max()])]
    print(f"{study.description}\n\n{fit}\n")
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
