"""Subjects and their curves from one or two files, for the command line and for study files."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.tables.columns import find_column
from bayes_cq.data.tables.joining import side_by_side
from bayes_cq.data.tables.long import collapse
from bayes_cq.data.tables.options import ReadOptions
from bayes_cq.data.tables.read import read_with_line_numbers
from bayes_cq.specification.spellings import REST
from bayes_cq.support.errors import OptionError


@dataclass(frozen=True)
class Files(ReadOptions):
    """Each field is a flag of the command line, and a key of a study file's ``[data]``."""

    path: str | os.PathLike[str]
    log: str | os.PathLike[str] | None = None
    id: Any = None
    time: Any = None
    aggregate: Mapping[str, str] = field(default_factory=dict)
    day: str | None = None
    day_start: float = 0.0
    tz: str | None = None
    dayfirst: bool | None = None
    repeats: str = "error"
    #: For the second file. ``sheet`` and ``header`` are the first's.
    log_sheet: str | None = None
    #: A wide file of curves, and for any curve the columns that make it up.
    curves: str | os.PathLike[str] | None = None
    curve: Mapping[str, Any] = field(default_factory=dict)
    #: For curves that are cut from a log: the column of each subject's last date, and how many.
    window_end: str | None = None
    window_length: int | None = None

    @property
    def timing(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("day_start", "tz", "dayfirst", "repeats")}

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The main table and the log, which are one if there is no separate log."""
        # Beside a file of curves, it is that one which may lie on its side.
        told = replace(self, transpose=self.transpose and not self.curves)
        table, other = read_with_line_numbers(self.path, told), self.curves or self.log
        if not other:
            return table, table
        told = replace(self, transpose=self.transpose and bool(self.curves))
        second = read_with_line_numbers(other, replace(told, sheet=self.log_sheet, header=None))
        attrs = {k: second.attrs.get(k, {}) | table.attrs.get(k, {}) for k in ("units", "labels")}
        if self.curves:
            table = side_by_side(table, second, self.id, str(self.curves))
        table.attrs = {key: value for key, value in attrs.items() if value}
        return table, second

    def subjects(
        self, scalars: Iterable[str | None], curves: Iterable[str]
    ) -> tuple[pd.DataFrame, dict[str, Curves]]:
        """A table with a row a subject, and any curves that are not among its columns."""
        self._check_combination()
        scalars = list(scalars)
        if self.time and REST in scalars:
            raise OptionError(
                "A long table does not say which columns are curves. Write the terms in place of "
                "the dot."
            )
        (table, log), curves = self.tables(), list(curves)
        if not self.time:
            return table, {
                name: Curves.from_wide(table, picks)
                for name, picks in self.curve.items()
                if name in curves
            }
        if self.window_end and self.window_length:
            window: dict[str, Any] = {
                "ends": find_column(table, self.window_end),
                "length": self.window_length,
            }
            return table, {n: Curves.from_window(log, self.time, n, **window) for n in curves}
        found = {
            n: Curves.from_long(log, self.id, self.time, n, day=self.day, **self.timing)
            for n in curves
        }
        if self.log:
            return table, found
        collapsed = collapse(table, self.id, dict.fromkeys(filter(None, scalars)), self.aggregate)
        collapsed.attrs = table.attrs
        return collapsed, found

    def _check_combination(self) -> None:
        if self.window_end or self.window_length:
            if not (self.window_end and self.window_length and self.log and self.time):
                raise OptionError("Windows need window_end, window_length, log and time.")
            if self.id or self.day or self.aggregate or self.curves or self.curve:
                raise OptionError(
                    "Windows are matched by their ends. Leave out id, day and the like."
                )
            return
        long_only = self.log or self.aggregate or self.day_start or self.tz
        if (long_only and not self.time) or (self.time and not (self.id or self.day)):
            raise OptionError("A long table needs the option time, and id or day.")
        if not self.log and (self.day or isinstance(self.id, list)):
            raise OptionError(
                "day, or several ids, match subjects to a separate file. Give it as log."
            )
        if self.time and (self.curves or self.curve):
            raise OptionError("curves and curve are for wide tables, and time is for long ones.")
        if self.aggregate and self.log:
            raise OptionError(
                "With a log, the data already have a row a subject. Leave out aggregate."
            )
