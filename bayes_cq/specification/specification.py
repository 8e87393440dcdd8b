"""`Specification`: all that says what to fit, as one frozen value."""

from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

from bayes_cq.specification.formula import Formula, parse_formula
from bayes_cq.specification.grid import Grid, check_grid
from bayes_cq.specification.links import LINKS
from bayes_cq.specification.paper import with_paper_defaults
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arguments import check_choice, check_positive
from bayes_cq.support.errors import OptionError
from bayes_cq.support.wording import suggestion

#: The derivative that each penalty along y squares.
Y_PENALTIES = {"slope": 1, "curvature": 2}


@dataclass(frozen=True, repr=False)
class Specification:
    """The arguments of `Model`, which documents them, checked and with the formula parsed."""

    formula: str
    grid: Literal["auto"] | Grid | ArrayLike = "auto"
    learning_rate: Literal["auto"] | float = "auto"
    y_penalty: Literal["slope", "curvature"] = "slope"
    link: Literal["logit", "probit", "cloglog"] = "logit"
    prior: Prior = field(default_factory=Prior)
    term_defaults: Literal["default", "paper"] = field(default="default", kw_only=True)
    _parsed: Formula = field(init=False, compare=False)

    def __post_init__(self) -> None:
        check_choice("y_penalty", self.y_penalty, Y_PENALTIES)
        check_choice("link", self.link, LINKS)
        check_choice("term_defaults", self.term_defaults, ("default", "paper"))
        if not (isinstance(self.learning_rate, str) and self.learning_rate == "auto"):
            rate = check_positive('learning_rate, if not "auto",', self.learning_rate)
            object.__setattr__(self, "learning_rate", rate)
        if not isinstance(self.prior, Prior):
            raise OptionError(f"prior must be a cq.Prior(...); got {self.prior!r}.")
        parsed = parse_formula(self.formula)
        labels = [term.label for term in parsed.terms]
        for label in self.prior.terms:
            if label not in labels:
                advice = suggestion(str(label), labels)
                raise OptionError(f"The prior names {label!r}, which is not a term. {advice}")
        if self.term_defaults == "paper":
            parsed = with_paper_defaults(parsed)
        object.__setattr__(self, "_parsed", parsed)
        object.__setattr__(self, "grid", check_grid(self.grid))
