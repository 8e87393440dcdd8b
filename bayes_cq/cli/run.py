"""``bayes-cq run``: carry out a study file."""

import argparse
from pathlib import Path

from bayes_cq.studies.run import run_study
from bayes_cq.support.wording import printable


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="a TOML file, like those in models/")
    parser.add_argument("--out", metavar="FOLDER", help="default: NAME-output, for NAME.toml")
    parser.add_argument("--data", metavar="FILE", help="replaces path under [data]")
    parser.add_argument("--log", metavar="FILE", help="replaces log under [data]")
    parser.add_argument("--curves", metavar="FILE", help="replaces curves under [data]")


def run(options: argparse.Namespace) -> None:
    out = options.out or f"{Path(options.study).stem}-output"
    result = run_study(
        options.study, out, data=options.data, log=options.log, curves=options.curves
    )
    for name, fit in result.fits.items():
        print(f"{printable(name)}\n{fit}\n")
    print(f"Wrote the fits, tables, figures and reports to {out}")
