"""Subjects and their curves from one or two files, for the command line and for study files."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.tables.long import collapse
from bayes_cq.data.tables.read import read_with_line_numbers
from bayes_cq.support.errors import OptionError


@dataclass(frozen=True)
class Files:
    """Each field is a flag of the command line, and a key of a study file's ``[data]``."""

    path: str | os.PathLike[str]
    log: str | os.PathLike[str] | None = None
    id: Any = None
    time: str | None = None
    aggregate: Mapping[str, str] = field(default_factory=dict)
    day: str | None = None
    day_start: float = 0.0
    tz: str | None = None
    dayfirst: bool | None = None
    repeats: str = "error"
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    log_sheet: str | None = None

    @property
    def timing(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("day_start", "tz", "dayfirst", "repeats")}

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The main table and the log, which are one if there is no separate log."""
        spelling = self.encoding, self.separator, self.decimal
        table = read_with_line_numbers(self.path, *spelling, self.sheet)
        return table, read_with_line_numbers(
            self.log, *spelling, self.log_sheet
        ) if self.log else table

    def subjects(
        self, scalars: Iterable[str | None], curves: Iterable[str]
    ) -> tuple[pd.DataFrame, dict[str, Curves]]:
        """A table with a row a subject, and any curves that are not among its columns."""
        self._check_combination()
        table, log = self.tables()
        if not self.time:
            return table, {}
        found = {
            n: Curves.from_long(log, self.id, self.time, n, day=self.day, **self.timing)
            for n in curves
        }
        if self.log:
            return table, found
        return collapse(table, self.id, dict.fromkeys(filter(None, scalars)), self.aggregate), found

    def _check_combination(self) -> None:
        long_only = self.log or self.aggregate or self.day_start or self.tz
        if (long_only and not self.time) or (self.time and not (self.id or self.day)):
            raise OptionError("A long table needs the option time, and id or day.")
        if not self.log and (self.day or isinstance(self.id, list)):
            raise OptionError(
                "day, or several ids, match subjects to a separate file. Give it as log."
            )
        if self.aggregate and self.log:
            raise OptionError(
                "With a log, the data already have a row a subject. Leave out aggregate."
            )
