"""What the data say of θ, whichever engine drew. Bands and tests both rest on it."""

from dataclasses import dataclass

from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored


@stored("evidence")
@dataclass(frozen=True, eq=False)
class Evidence:
    """θ is as the objective takes it, so it ends with the log deviations of integrated groups."""

    #: The mode of θ, and the prior precision under which it is the mode.
    mode: Array
    diagonal: Array
    #: wH and w²J, for the learning rate w.
    information: Array
    variance: Array
