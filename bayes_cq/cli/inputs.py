"""The options that say how data files are read."""

import argparse
from dataclasses import fields
from pathlib import Path

from bayes_cq.data.tables.long import SUMMARIES
from bayes_cq.studies.files import Files
from bayes_cq.support.errors import OptionError
from bayes_cq.support.files import check_writable


def add_input_options(parser: argparse.ArgumentParser) -> None:
    wide = parser.add_argument_group("curves from a wide table, with a column for each time")
    wide.add_argument(
        "--curves",
        metavar="FILE",
        help="the curves, if they are in their own file; rows are matched by --id, or in order",
    )
    wide.add_argument(
        "--curve",
        metavar="NAME=FIRST..LAST",
        action="append",
        default=[],
        help="the columns of a curve, where their names do not say",
    )
    wide.add_argument(
        "--transpose",
        action="store_true",
        help="the file has a column for each subject (with --curves: that file)",
    )
    long = parser.add_argument_group("curves from a long table, with a row for each reading")
    long.add_argument("--log", metavar="FILE", help="the readings, if they are in their own file")
    long.add_argument("--id", metavar="COLUMN", help="the column that says whose curve it is")
    long.add_argument(
        "--time",
        metavar="COLUMN",
        help="each reading's time or timestamp; date+time joins columns. In a fit with no --id, "
        "--day or --log, it is each row's own time",
    )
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
    window = parser.add_argument_group("curves that lead up to an event, from --log and --time")
    window.add_argument("--window-end", metavar="COLUMN", help="each subject's last date")
    window.add_argument("--window-length", type=int, metavar="N", help="how many readings")
    file = parser.add_argument_group("file format, detected unless given")
    file.add_argument("--encoding", help="such as utf-8 or cp1252")
    file.add_argument("--separator", help="the character between cells, 'tab' or 'space'")
    file.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    file.add_argument(
        "--sheet", help="the name of a workbook's sheet, or of a data frame in R's file"
    )
    file.add_argument("--log-sheet", metavar="SHEET", help="the same for --log or --curves")
    file.add_argument(
        "--header", type=int, metavar="LINE", help="the line that holds the names; 0 for none"
    )
    file.add_argument(
        "--row-names",
        action=argparse.BooleanOptionalAction,
        help="whether a cell that has no name is the first of its row, as in R, or the last",
    )
    file.add_argument(
        "--keep-rows",
        action="store_true",
        help="take no line below the names for a comment, units, a summary or a note",
    )
    file.add_argument(
        "--na",
        metavar="CODE",
        action="append",
        default=[],
        help="another code for a missing cell, as in --na=-9999",
    )


def files_of(path: str, options: argparse.Namespace) -> Files:
    given = vars(options) | {
        "path": path,
        "aggregate": _pairs(options.aggregate, "--aggregate takes COLUMN=HOW, as in casual=sum"),
        "curve": _pairs(options.curve, "--curve takes NAME=FIRST..LAST, as in nir=900..1700"),
    }
    return Files(**{field.name: given[field.name] for field in fields(Files)})


def _pairs(entries: list[str], usage: str) -> dict[str, str]:
    if wrong := [entry for entry in entries if "=" not in entry]:
        raise OptionError(f"{usage}; got {wrong[0]!r}.")
    return {name: value for name, _, value in (entry.rpartition("=") for entry in entries)}


def refuse_overwriting(out: str, *inputs: str | None) -> None:
    if check_writable(out) in (Path(name).expanduser().resolve() for name in inputs if name):
        raise OptionError("--out is an input file, which would be lost. Choose another name.")
