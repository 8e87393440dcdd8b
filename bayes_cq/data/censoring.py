"""Responses that are known only to lie below a limit, above one, or between two."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_cq.data.tables.columns import read_labels
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.numbers import read_numbers
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.records import stored
from bayes_cq.support.wording import listing

_SIDES = {
    "left": -1,
    "none": 0,
    "right": 1,
    "interval": 0,
    "true": 1,
    "false": 0,
    "-1": -1,
    "0": 0,
    "1": 1,
}
_SIDES["−1"] = -1
_EVENT_NAME = re.compile(
    "^(?!.*cens).*(?:stat|event|dea[dt]|died|fail|delta|relapse|recur|observed|outcome|arrest)",
    re.I,
)
#: Each way to code a status: the event's label, and the other.
_CODINGS = [("1", "0"), ("2", "1"), ("true", "false"), ("yes", "no"), ("dead", "alive")]


@stored("censoring")
@dataclass(frozen=True, eq=False)
class Censoring:
    """Each response lies in (lower, upper], which may be infinite. A measured one equals both."""

    lower: Array
    upper: Array
    #: The columns that said so, for other rows to be read alike.
    names: tuple[str | None, str | None]
    #: For survival times: the columns of the event and the entry, and the event's code.
    survival: tuple[str | None, str | None, str | None] | None = None
    #: Each subject is seen only because its response is above this.
    entry: Array | None = None

    def __getitem__(self, rows: Array) -> "Censoring":
        entry = None if self.entry is None else self.entry[rows]
        return replace(self, lower=self.lower[rows], upper=self.upper[rows], entry=entry)

    @property
    def columns(self) -> tuple[str | None, ...]:
        return *self.names, *(self.survival or ())[:2]

    def hides_nothing_from(self, first: float, last: float) -> bool:
        """Whether each response is measured, or known to lie beyond those, as at a fixed limit."""
        is_known = (self.lower == self.upper) | (self.upper <= first) | (self.lower >= last)
        return self.survival is None and bool(is_known.all())

    @property
    def counts(self) -> dict[str, int]:
        left, right = np.isinf(self.lower), np.isinf(self.upper)
        kinds = {
            "left": left,
            "right": right,
            "interval": (self.lower < self.upper) & ~left & ~right,
        }
        return {kind: int(rows.sum()) for kind, rows in kinds.items() if rows.any()}


def read_censoring(
    response: Array, censored: pd.Series | None, upper: pd.Series | None
) -> Censoring:
    """``lower`` is NaN in a row that does not say whether it is censored."""
    lower, top, sides = response.copy(), response.copy(), np.zeros(len(response))
    if censored is not None:
        labels = pd.Series(read_labels(censored), censored.index).str.lower()
        sides = labels.map(_SIDES).to_numpy(float)
        if len(unknown := labels[np.isnan(sides) & labels.notna().to_numpy()]):
            raise DataError(
                f"Column {str(censored.name)!r} has {listing(unknown.unique())} in "
                f'{name_rows(unknown.index)}. Use -1, 0 and 1, or "left", "none" and "right"; '
                "True is right. For a column that says whether an event happened, use event=."
            )
        if not (sides < 0).any() and _EVENT_NAME.search(str(censored.name)):
            warn(
                f"censored={str(censored.name)!r} takes its {np.sum(sides > 0)} rows with 1 "
                f"as cut short, and the {np.sum(sides == 0)} others as seen. Its name suggests the "
                f"reverse. If 1 means that the event happened, use event={str(censored.name)!r}.",
                DataWarning,
            )
    if upper is not None:
        endless = upper.astype(str).str.strip().str.lower().isin(["inf", "infinity"]).to_numpy()
        given = read_numbers(upper.mask(endless))
        if len(wrong := upper.index[(given < response) | ((given > response) & (abs(sides) == 1))]):
            raise DataError(
                f"Column {str(upper.name)!r} is below the response, or the top of a row that is "
                f"censored on one side, in {name_rows(wrong)}. Correct or empty those cells."
            )
        if censored is None and not endless.any() and (empty := np.isnan(given)).any():
            warn(
                f"{empty.sum()} rows have no {str(upper.name)!r}, and are read as measured. "
                'If they are still open, write inf there, or mark them "right" in censored=.',
                DataWarning,
            )
        top = np.where(endless, np.inf, np.fmax(given, response))
    lower[sides < 0], top[sides > 0], lower[np.isnan(sides)] = -np.inf, np.inf, np.nan
    first, second = (None if column is None else str(column.name) for column in (censored, upper))
    return Censoring(lower, top, (first, second))


def read_survival(
    found: Censoring, event: pd.Series | None, entry: pd.Series | None, code: str | None
) -> Censoring:
    """``found`` as survival times. ``code`` is the event's label, if that is known."""
    lower, upper, starts = found.lower.copy(), found.upper.copy(), None
    if event is not None:
        labels = pd.Series(read_labels(event)).str.lower()
        code = _event_code(labels, str(event.name)) if code is None else code.lower()
        upper[(labels != code).to_numpy(bool)], lower[labels.isna().to_numpy()] = np.inf, np.nan
    if entry is not None:
        starts = read_numbers(entry)
        if len(wrong := entry.index[(starts > lower) | (starts >= upper)]):
            raise DataError(
                f"The entry {str(entry.name)!r} is not before the time in {name_rows(wrong)}, so "
                "those subjects were never at risk. Correct or remove those rows."
            )
        lower[np.isnan(starts)] = np.nan
    first, second = (None if column is None else str(column.name) for column in (event, entry))
    return Censoring(lower, upper, found.names, (first, second, code), starts)


def _event_code(labels: pd.Series, name: str) -> str:
    seen = set(labels.dropna())
    for coding in _CODINGS:
        if seen <= set(coding):
            return coding[0]
    raise DataError(
        f"The event {name!r} has {listing(sorted(seen))}. Code it as 0 and 1, 1 and 2, or False "
        f"and True; or say which is the event, as in Surv(time, {name} == 2)."
    )


def given_entry(cdf: Array, at_entry: Array) -> Array:
    """F among the subjects that last until their entry."""
    return ((cdf - at_entry) / np.maximum(1 - at_entry, 1e-300)).clip(0.0, 1.0)
