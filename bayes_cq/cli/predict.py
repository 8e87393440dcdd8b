"""``bayes-cq predict``: quantiles of new rows from a saved fit, as CSV."""

import argparse
import sys
from typing import Any

import numpy as np

from bayes_cq.api.model import load
from bayes_cq.cli.inputs import add_input_options, files_of
from bayes_cq.data.tables import columns
from bayes_cq.data.tables.write import csv_text
from bayes_cq.results.bands import BANDS
from bayes_cq.results.quantiles.distribution import check_tau
from bayes_cq.support.wording import printable


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a file that 'bayes-cq fit' wrote")
    parser.add_argument("new", metavar="NEW", help="a table of the rows to predict for")
    parser.add_argument(
        "--tau",
        type=float,
        nargs="+",
        default=[0.1, 0.25, 0.5, 0.75, 0.9],
        help="quantile levels (default: 0.1 0.25 0.5 0.75 0.9)",
    )
    parser.add_argument("--level", type=float, default=0.9, help="credible level (default: 0.9)")
    parser.add_argument("--band", choices=BANDS, default="pointwise", help="default: pointwise")
    parser.add_argument(
        "--missing",
        choices=["error", "nan"],
        default="error",
        help="what an incomplete row gets (default: error)",
    )
    other = parser.add_argument_group("in place of quantiles").add_mutually_exclusive_group()
    for flag, meaning in {
        "--forecast": "quantiles of the next response, which allow for the fit's uncertainty",
        "--centiles": "where each row's own response lies, from 0 to 1 and as a z-score",
        "--mean": "the mean",
    }.items():
        other.add_argument(flag, action="store_true", help=meaning)
    other.add_argument(
        "--density", type=float, nargs="+", metavar="Y", help="the density at these values"
    )
    add_input_options(parser)


def run(options: argparse.Namespace) -> None:
    tau = check_tau(options.tau)
    fit = load(options.fit)
    formula, censoring = fit.model._parsed, fit._state.data.censoring
    scalars: list[str | None] = [*formula.scalar_names]
    if options.centiles:
        scalars += [formula.response, *(censoring.columns if censoring else ())]
    table, curves = files_of(options.new, options).subjects(scalars, formula.curve_names)
    rows = np.arange(1, len(table) + 1)
    if options.time and not options.log:
        rows = table.index.to_numpy()
    elif options.id and not options.log:
        rows = columns.read_labels(columns.find_column(table, options.id))
    given: dict[str, Any] = {"curves": curves, "missing": options.missing}
    if options.forecast:
        result = fit.forecast(table, tau, **given).to_dataset()
    elif options.centiles or options.mean:
        result = (fit.centiles if options.centiles else fit.mean)(table, options.level, **given)
    elif options.density:
        result = fit.density(table, options.density, options.level, band=options.band, **given)
    else:
        result = fit.quantiles(table, tau, options.level, band=options.band, **given)
    lines = result.assign_coords(row=rows).to_dataframe().reset_index()
    dims = result[next(iter(result))].dims
    text = csv_text(lines[[*dims, *result, "extrapolated", "outside_training"]])
    sys.stdout.write(printable(text) if sys.stdout.isatty() else text)
