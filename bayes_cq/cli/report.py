"""``bayes-cq report``: a saved fit as one HTML page, and its tables as CSV."""

import argparse

from bayes_cq.api.model import load
from bayes_cq.cli.inputs import refuse_overwriting
from bayes_cq.data.tables.write import csv_text
from bayes_cq.support.files import write_files


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a file that 'bayes-cq fit' wrote")
    parser.add_argument("--out", required=True, metavar="PAGE", help="the HTML file to write")
    parser.add_argument("--title", help="the page's heading")
    parser.add_argument("--effects", metavar="CSV", help="also write the table of effects")
    parser.add_argument(
        "--pairwise", nargs=2, metavar=("COLUMN", "CSV"), help="also write all pairs of its levels"
    )
    parser.add_argument(
        "--tau", type=float, nargs="+", default=[0.1, 0.5, 0.9], help="the levels in those tables"
    )


def run(options: argparse.Namespace) -> None:
    refuse_overwriting(options.out, options.fit)
    fit, tables = load(options.fit), {}
    if options.effects:
        tables[options.effects] = fit.effect_table(options.tau)
    if options.pairwise:
        tables[options.pairwise[1]] = fit.pairwise(options.pairwise[0], options.tau)
    for path in tables:
        refuse_overwriting(path, options.fit)
    fit.report(options.out, title=options.title)
    write_files({path: csv_text(table).encode() for path, table in tables.items()})
