"""The arguments that describe a table's rows. `Model.fit` documents them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from bayes_cq.data.weights import WEIGHT_TYPES
from bayes_cq.support.arguments import check_choice

#: Those that may name a column.
COLUMN_OPTIONS = ("weights", "cluster", "censored", "upper", "event", "entry", "time", "series")
LEAST_SUBJECTS = 10


@dataclass(frozen=True, eq=False)
class RowOptions:
    curves: Any = None
    weights: Any = None
    cluster: Any = None
    missing: str = "error"
    weight_type: str = "frequency"
    censored: Any = None
    upper: Any = None
    event: Any = None
    entry: Any = None
    time: str | None = None
    series: str | None = None

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("error", "drop"))
        check_choice("weight_type", self.weight_type, WEIGHT_TYPES)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    @property
    def named_columns(self) -> list[str]:
        return names_of_columns(getattr(self, name) for name in COLUMN_OPTIONS)


def names_of_columns(options: Iterable[Any]) -> list[str]:
    """The columns that some of a fit's arguments name. Others hold a value for each row."""
    found = []
    for option in options:
        names = [option] if isinstance(option, str) else option
        if isinstance(names, list | tuple) and len(names) < LEAST_SUBJECTS:
            found += [name for name in names if isinstance(name, str)]
    return found
