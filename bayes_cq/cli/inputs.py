"""The options that say how data files are read, and the reading itself."""

import argparse
from collections.abc import Iterable

import pandas as pd

from bayes_cq.curves.container import Curves
from bayes_cq.errors import OptionError
from bayes_cq.tables.long import SUMMARIES, collapse
from bayes_cq.tables.read import read_with_line_numbers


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


def read_subjects(
    path: str, options: argparse.Namespace, scalars: Iterable[str], curves: Iterable[str]
) -> tuple[pd.DataFrame, dict[str, Curves]]:
    """A table with a row a subject, and any curves that are not among its columns."""
    _check_combination(options)
    summaries = {}
    for entry in options.aggregate:
        name, equals, how = entry.rpartition("=")
        if not equals:
            raise OptionError(f"--aggregate takes COLUMN=HOW, as in casual=sum; got {entry!r}.")
        summaries[name] = how
    spelling = options.encoding, options.separator, options.decimal
    table = read_with_line_numbers(path, *spelling, options.sheet)
    if not options.time:
        return table, {}
    log = (
        read_with_line_numbers(options.log, *spelling, options.log_sheet) if options.log else table
    )
    timing = {
        name: getattr(options, name) for name in ("day", "day_start", "tz", "dayfirst", "repeats")
    }
    found = {
        name: Curves.from_long(log, options.id, options.time, name, **timing) for name in curves
    }
    if options.log:
        return table, found
    return collapse(table, options.id, dict.fromkeys(scalars), summaries), found


def _check_combination(options: argparse.Namespace) -> None:
    long_only = options.log or options.aggregate or options.day_start or options.tz
    if (long_only and not options.time) or (options.time and not (options.id or options.day)):
        raise OptionError("A long table needs --time, and --id or --day.")
    if options.day and not options.log:
        raise OptionError(
            "--day matches subjects to the days of a separate file. Give it as --log."
        )
    if options.aggregate and options.log:
        raise OptionError("With --log, DATA already has a row a subject. Leave out --aggregate.")
