"""The class of each function that `specification.grammar` lets a formula call."""

from bayes_cq.terms.base import PlainFactor
from bayes_cq.terms.categorical import Categorical
from bayes_cq.terms.functional import Functional
from bayes_cq.terms.random_intercept import RandomIntercept
from bayes_cq.terms.smooth import Smooth
from bayes_cq.terms.smooth_functional import SmoothFunctional

FACTORS: dict[str, type[PlainFactor]] = {
    "C": Categorical,
    "ff": Functional,
    "re": RandomIntercept,
    "s": Smooth,
    "sff": SmoothFunctional,
}
