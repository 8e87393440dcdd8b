"""The checked covariates of some rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.gaussian import CurveModel
from bayes_cq.data.curves.recovery import check_domain
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored

#: Stands for any group that a fit has not seen. No label that is read is empty.
NEW_GROUP = ""


@stored("covariates")
@dataclass(frozen=True, eq=False)
class Covariates:
    """The checked columns of a table, by the names that the formula gives them."""

    rows: Array
    numbers: Mapping[str, Array]
    labels: Mapping[str, Array]
    curves: Mapping[str, Curves]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice | Array) -> "Covariates":
        return Covariates(
            self.rows[rows],
            {name: column[rows] for name, column in self.numbers.items()},
            {name: column[rows] for name, column in self.labels.items()},
            {name: curves[rows] for name, curves in self.curves.items()},
        )

    def distinct(self) -> tuple[Array, Array]:
        """The first row of each kind, and each row's kind. Rows with curves all count as unlike."""
        if self.curves:
            return np.arange(len(self)), np.arange(len(self))
        columns = [*self.numbers.values(), *(pd.factorize(c)[0] for c in self.labels.values())]
        table = np.column_stack([np.zeros(len(self)), *columns])
        _, first, kind = np.unique(table, axis=0, return_index=True, return_inverse=True)
        # NumPy 2.0.0 gives these as a column.
        return first, kind.ravel()

    def recovered(self, models: Mapping[str, CurveModel]) -> "Covariates":
        """With whole curves in place of their readings."""
        for name, model in models.items():
            check_domain(name, self.curves[name], model)
        return replace(self, curves={n: m.recover(self.curves[n]) for n, m in models.items()})
