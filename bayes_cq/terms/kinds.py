"""The functions that a formula may call. A new kind of factor is added here."""

from bayes_cq.terms.base import Factor
from bayes_cq.terms.categorical import Categorical
from bayes_cq.terms.functional import Functional
from bayes_cq.terms.random_intercept import RandomIntercept
from bayes_cq.terms.smooth import Smooth
from bayes_cq.terms.smooth_functional import SmoothFunctional

KINDS: dict[str, type[Factor]] = {
    "C": Categorical,
    "ff": Functional,
    "re": RandomIntercept,
    "s": Smooth,
    "sff": SmoothFunctional,
}

#: For each nonlinear kind, the kind of its straight-line part; "" is a bare column.
LINEAR_PART = {"s": "", "sff": "ff"}
