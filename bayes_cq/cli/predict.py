"""``bayes-cq predict``: quantiles of new rows from a saved fit, as CSV."""

import argparse
import sys
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cq.cli.inputs import add_input_options, read_subjects
from bayes_cq.fit import load
from bayes_cq.results.bands import BANDS
from bayes_cq.results.distribution import check_tau
from bayes_cq.tables import columns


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
    add_input_options(parser)


def run(options: argparse.Namespace) -> None:
    tau = check_tau(options.tau)
    fit = load(options.fit)
    formula = fit.model._parsed
    table, curves = read_subjects(options.new, options, formula.scalar_names, formula.curve_names)
    rows = np.arange(1, len(table) + 1)
    if options.time and not options.log:
        rows = table.index.to_numpy()
    elif options.id and not options.log:
        rows = columns.read_labels(columns.find_column(table, options.id))
    result = fit.quantiles(table, tau, options.level, band=options.band, curves=curves)
    long_form(result.assign_coords(row=rows)).to_csv(sys.stdout, index=False, lineterminator="\n")


def long_form(quantiles: xr.Dataset) -> pd.DataFrame:
    """A line for each row and level, safe to open in a spreadsheet."""
    table = quantiles.to_dataframe().reset_index()
    table["row"] = table["row"].map(_as_text)
    return table[["row", "tau", "estimate", "lower", "upper", "extrapolated", "outside_training"]]


def _as_text(label: Any) -> Any:
    """A spreadsheet would run a label that starts like a formula, unless an apostrophe leads."""
    risky = isinstance(label, str) and label.startswith(("=", "+", "-", "@"))
    return f"'{label}" if risky and pd.isna(pd.to_numeric(label, errors="coerce")) else label
