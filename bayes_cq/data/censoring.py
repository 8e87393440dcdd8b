"""Responses that are known only to lie below a limit, above one, or between two."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_cq.data.tables.columns import read_labels
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.numbers import read_numbers
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError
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


@stored("censoring")
@dataclass(frozen=True, eq=False)
class Censoring:
    """Each response lies in (lower, upper], which may be infinite. A measured one equals both."""

    lower: Array
    upper: Array
    #: The columns that said so, for other rows to be read alike.
    names: tuple[str | None, str | None]

    def __getitem__(self, rows: Array) -> "Censoring":
        return replace(self, lower=self.lower[rows], upper=self.upper[rows])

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
                "True is right."
            )
    if upper is not None:
        endless = upper.isin([np.inf]).to_numpy()
        given = read_numbers(upper.mask(endless))
        if len(wrong := upper.index[(given < response) | ((given > response) & (abs(sides) == 1))]):
            raise DataError(
                f"Column {str(upper.name)!r} is below the response, or the top of a row that is "
                f"censored on one side, in {name_rows(wrong)}. Correct or empty those cells."
            )
        top = np.where(endless, np.inf, np.fmax(given, response))
    lower[sides < 0], top[sides > 0], lower[np.isnan(sides)] = -np.inf, np.inf, np.nan
    first, second = (None if column is None else str(column.name) for column in (censored, upper))
    return Censoring(lower, top, (first, second))
