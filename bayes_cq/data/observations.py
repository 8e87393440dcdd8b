"""The training rows, once they have been read and checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.censoring import Censoring
from bayes_cq.data.covariates import Covariates
from bayes_cq.data.tables.times import DAYS
from bayes_cq.data.timeline import Timeline
from bayes_cq.specification.formula import FactorSpec
from bayes_cq.specification.grammar import KINDS, Role
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored


@stored("observations")
@dataclass(frozen=True, eq=False)
class Observations:
    """The training rows."""

    response_name: str
    response: Array
    covariates: Covariates
    weights: Array
    #: For each way of clustering that was named, each row's cluster, numbered from zero.
    clusters: Mapping[str, Array]
    #: The labels of each categorical column, in the user's order.
    levels: Mapping[str, tuple[str, ...]]
    #: Where the rows were in the table, and how many others were dropped as incomplete.
    positions: Array
    dropped: int
    #: Units by column name, from the table's ``attrs``; the key "t" is the curves' time.
    units: Mapping[str, str]
    #: Whether each row is one sampled subject, whatever its weight.
    sampled: bool = False
    censoring: Censoring | None = None
    #: What axes call a column, where its file gave it a label.
    long_names: Mapping[str, str] = field(default_factory=dict)
    #: For rows in time: all of the table's, which ``positions`` point into.
    timeline: Timeline | None = None
    #: For an ordered categorical response, its labels. It is fitted as their places, from 1.
    grades: tuple[str, ...] = ()
    #: The curves that are stretches of one log, each before its own event.
    windows: tuple[str, ...] = ()
    #: The time zone of each covariate that had one, which new rows are brought to.
    zones: Mapping[str, str] = field(default_factory=dict)

    @property
    def ticks(self) -> Array:
        assert self.timeline is not None
        return self.timeline.ticks[self.positions]

    @property
    def ends(self) -> tuple[Array, Array]:
        """The lowest and the highest that each response may be."""
        if self.censoring is None:
            return self.response, self.response
        return self.censoring.lower, self.censoring.upper

    @property
    def entry(self) -> Array | None:
        return None if self.censoring is None else self.censoring.entry

    @property
    def counts(self) -> Array:
        """How many observed subjects each row is."""
        return np.ones(len(self.weights)) if self.sampled else self.weights

    def __getitem__(self, rows: Array) -> "Observations":
        covariates = self.covariates[rows]
        present = {name: set(labels) for name, labels in covariates.labels.items()}
        return replace(
            self,
            response=self.response[rows],
            covariates=covariates,
            weights=self.weights[rows],
            clusters={name: pd.factorize(own[rows])[0] for name, own in self.clusters.items()},
            levels={
                name: tuple(x for x in self.levels[name] if x in present[name]) for name in present
            },
            positions=self.positions[rows],
            censoring=self.censoring and self.censoring[rows],
        )

    def outside(self, rows: Covariates, endless: Collection[str] = ()) -> dict[str, Array]:
        """For each number and curve, how many training ranges beyond that range ``rows`` go."""
        known, found = self.covariates, {}
        pairs = [(name, known.numbers[name], new[:, None]) for name, new in rows.numbers.items()]
        pairs += [(name, known.curves[name].values, c.values) for name, c in rows.curves.items()]
        for name, seen, new in pairs:
            low, high = np.nanmin(seen), np.nanmax(seen)
            beyond = np.fmax.reduce(np.maximum(low - new, new - high), axis=1) / (high - low)
            found[name] = np.where(beyond > 1e-9, beyond, 0.0) * (name not in endless)
        return found

    def value_in_words(self, name: str, value: float) -> str:
        if self.units.get(name) != DAYS:
            return f"{value:.4g}"
        return str(np.datetime64(round(value * 86_400), "s")).removesuffix("T00:00:00")

    def title(self, name: str) -> str:
        """A column's name with its unit, for an axis."""
        label = self.long_names.get(name, name)
        return f"{label} ({self.units[name]})" if name in self.units else label

    def role_of(self, factor: FactorSpec) -> Role:
        if factor.kind:
            return KINDS[factor.kind].role
        return "number" if factor.name in self.covariates.numbers else "label"

    @property
    def names(self) -> list[str]:
        """Of the covariates, each once."""
        return list(dict.fromkeys(name for name, _ in self.needs))

    @property
    def needs(self) -> list[tuple[str, Role]]:
        """The columns that a table of new rows must have."""
        known = self.covariates
        groups: dict[Role, Any] = {
            "number": known.numbers,
            "label": known.labels,
            "curve": known.curves,
        }
        return [(name, role) for role, names in groups.items() for name in names]
