"""The functions that a formula may call. A new kind of factor is added here."""

from bayes_cq.terms.base import Factor
from bayes_cq.terms.categorical import Categorical
from bayes_cq.terms.functional import Functional

KINDS: dict[str, type[Factor]] = {"C": Categorical, "ff": Functional}

#: For each nonlinear kind, the kind of its straight-line part; "" is a bare column.
LINEAR_PART: dict[str, str] = {}
