"""``bayes-cq report``: a saved fit as one HTML page."""

import argparse

from bayes_cq.api.model import load
from bayes_cq.cli.inputs import refuse_overwriting


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a file that 'bayes-cq fit' wrote")
    parser.add_argument("--out", required=True, metavar="PAGE", help="the HTML file to write")
    parser.add_argument("--title", help="the page's heading")


def run(options: argparse.Namespace) -> None:
    refuse_overwriting(options.out, options.fit)
    load(options.fit).report(options.out, title=options.title)
