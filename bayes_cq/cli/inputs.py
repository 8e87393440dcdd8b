"""The options that say how data files are read."""

import argparse
from dataclasses import fields
from pathlib import Path

from bayes_cq.data.tables.long import SUMMARIES
from bayes_cq.studies.files import Files
from bayes_cq.support.errors import OptionError
from bayes_cq.support.files import check_writable


def add_input_options(parser: argparse.ArgumentParser) -> None:
    long = parser.add_argument_group("curves from a long table, with a row for each reading")
    long.add_argument("--log", metavar="FILE", help="the readings, if they are in their own file")
    long.add_argument("--id", metavar="COLUMN", help="the column that says whose curve it is")
    long.add_argument("--time", metavar="COLUMN", help="each reading's time or timestamp")
    long.add_argument(
        "--aggregate",
        metavar="COLUMN=HOW",
        nargs="+",
        action="extend",
        default=[],
        help=f"without --log: summarise a column over a subject's rows, by {', '.join(SUMMARIES)}",
    )
    long.add_argument(
        "--day", metavar="COLUMN", help="with --log: cut it into days, matched to this date column"
    )
    long.add_argument("--day-start", type=float, default=0.0, metavar="HOUR", help="default: 0")
    long.add_argument("--tz", metavar="ZONE", help="the local time zone, such as Europe/Madrid")
    long.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="how to read 1/2/2024"
    )
    long.add_argument(
        "--repeats",
        choices=["error", "mean"],
        default="error",
        help="what to do with readings that share a time (default: error)",
    )
    file = parser.add_argument_group("file format, detected unless given")
    file.add_argument("--encoding", help="such as utf-8 or cp1252")
    file.add_argument("--separator", help="the character between cells, or 'tab'")
    file.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    file.add_argument("--sheet", help="the name of a workbook's sheet")
    file.add_argument("--log-sheet", metavar="SHEET", help="the same for --log")


def files_of(path: str, options: argparse.Namespace) -> Files:
    summaries = {}
    for entry in options.aggregate:
        name, equals, how = entry.rpartition("=")
        if not equals:
            raise OptionError(f"--aggregate takes COLUMN=HOW, as in casual=sum; got {entry!r}.")
        summaries[name] = how
    given = vars(options) | {"path": path, "aggregate": summaries}
    return Files(**{field.name: given[field.name] for field in fields(Files)})


def refuse_overwriting(out: str, *inputs: str | None) -> None:
    if check_writable(out) in (Path(name).expanduser().resolve() for name in inputs if name):
        raise OptionError("--out is an input file, which would be lost. Choose another name.")
