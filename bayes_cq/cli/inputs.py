"""The options that say how a data file is read, and the reading itself."""

import argparse
from collections.abc import Iterable

import pandas as pd

from bayes_cq.curves.container import Curves
from bayes_cq.errors import OptionError
from bayes_cq.tables.long import SUMMARIES, collapse
from bayes_cq.tables.read import read_table


def add_input_options(parser: argparse.ArgumentParser) -> None:
    long = parser.add_argument_group("long tables, with a row for each reading")
    long.add_argument("--id", metavar="COLUMN", help="the column that names the subject")
    long.add_argument("--time", metavar="COLUMN", help="the column with each reading's time")
    long.add_argument(
        "--aggregate",
        metavar="COLUMN=HOW",
        nargs="+",
        action="extend",
        default=[],
        help=f"summarise a column that varies within a subject, by {', '.join(SUMMARIES)}",
    )
    file = parser.add_argument_group("file format, detected unless given")
    file.add_argument("--encoding", help="such as utf-8 or cp1252")
    file.add_argument("--separator", help="the character between cells, or 'tab'")
    file.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    file.add_argument("--sheet", help="the name of a workbook's sheet")


def read_subjects(
    path: str, options: argparse.Namespace, scalars: Iterable[str], curves: Iterable[str]
) -> tuple[pd.DataFrame, dict[str, Curves]]:
    """A table with a row a subject, and any curves that are not among its columns."""
    if (options.time and not options.id) or (options.aggregate and not options.time):
        raise OptionError("A long table needs both --id and --time.")
    summaries = {}
    for entry in options.aggregate:
        name, equals, summaries[name] = entry.rpartition("=")
        if not equals:
            raise OptionError(f"--aggregate takes COLUMN=HOW, as in casual=sum; got {entry!r}.")
    table = read_table(
        path,
        encoding=options.encoding,
        separator=options.separator,
        decimal=options.decimal,
        sheet=options.sheet,
    )
    if not options.time:
        return table, {}
    found = {name: Curves.from_long(table, options.id, options.time, name) for name in curves}
    return collapse(table, options.id, dict.fromkeys(scalars), summaries), found
