"""A choice that was made from the data, and a study's request to make some otherwise."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bayes_cq.support.records import stored

#: The reason of a choice that an argument settled.
AS_ASKED = "It was asked for."


@stored("choice")
@dataclass(frozen=True)
class Choice:
    name: str
    value: str
    reason: str
    #: What overrides it.
    argument: str
    #: Whether a reader of the formula would not expect it.
    unusual: bool = False
    #: The other value, if the data came near to choosing that.
    runner_up: str | None = None


@dataclass(frozen=True)
class Departure:
    """How a sensitivity study's refit departs from the plan."""

    #: Multiplies every basis size.
    stretch: float = 1.0
    #: Values to take, by the names of their choices.
    forced: Mapping[str, str] = field(default_factory=dict)


AS_PLANNED = Departure()
