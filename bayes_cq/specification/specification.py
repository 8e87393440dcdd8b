"""`Specification`: all that says what to fit, as one frozen value."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from bayes_cq.specification.formula import Formula
from bayes_cq.specification.grid import Grid, check_grid
from bayes_cq.specification.links import LINKS
from bayes_cq.specification.paper import with_paper_defaults
from bayes_cq.specification.parsing import parse_formula, with_form
from bayes_cq.specification.prior import Prior
from bayes_cq.specification.spellings import REST
from bayes_cq.support.arguments import check_choice, check_name, check_positive
from bayes_cq.support.errors import OptionError

#: The derivative that each penalty along y squares.
Y_PENALTIES = {"slope": 1, "curvature": 2}
LIKELIHOODS = ("auto", "indicators", "exact")
SHAPES = ("auto", "learned", "fixed")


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
    spread: str = field(default="auto", kw_only=True)
    shape: Literal["auto", "learned", "fixed"] = field(default="auto", kw_only=True)
    likelihood: Literal["auto", "indicators", "exact"] = field(default="auto", kw_only=True)
    bounds: tuple[float | None, float | None] | None = field(default=None, kw_only=True)
    tails: str = field(default="auto", kw_only=True)
    #: The labels of the terms that a dot brought, once the formula is written out.
    _dotted: tuple[str, ...] = field(default=(), kw_only=True, compare=False)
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
        check_choice("likelihood", self.likelihood, LIKELIHOODS)
        if self.likelihood == "exact" and self.learning_rate != "auto":
            raise OptionError('The exact likelihood has no learning rate. Leave that at "auto".')
        object.__setattr__(self, "bounds", _check_bounds(self.bounds))
        check_choice("shape", self.shape, SHAPES)
        spread = "none" if self.spread == "auto" and self._is_literal else self.spread
        parsed = with_form(parse_formula(self.formula), spread, self.tails)
        labels = [term.label for term in (*parsed.terms, *parsed.spread, *parsed.tails)]
        for label in self.prior.terms:
            if REST not in labels:
                check_name(label, labels, "The prior names {}, which is not a term.")
        names = [*parsed.scalar_names, *parsed.curve_names]
        for name in self.prior.effects:
            if REST not in names:
                check_name(name, names, "effects names {}, which is no covariate.")
        if self.term_defaults == "paper":
            parsed = with_paper_defaults(parsed)
        object.__setattr__(self, "_parsed", parsed)
        object.__setattr__(self, "grid", check_grid(self.grid))

    @property
    def _is_literal(self) -> bool:
        """A fixed rate or a flat prior asks for the paper's kind of fit, so "auto" adds nothing."""
        return self.learning_rate != "auto" or self.prior._is_flat

    def _varied(self, **changes: Any) -> Self:
        """With ``changes``, and without the side effects that they would have on an "auto"."""
        varied = replace(self, **changes)
        if varied._is_literal == self._is_literal:
            return varied
        terms = (term.text for term in self._parsed.spread)
        kept = {"spread": " + ".join(terms) or "none"}
        if self.shape == "auto":
            kept["shape"] = "fixed" if self._is_literal else "learned"
        if self.likelihood == varied.learning_rate == "auto" and self._parsed.has_groups:
            kept["likelihood"] = "indicators" if self._is_literal else "exact"
        return replace(self, **(kept | changes))


def _check_bounds(bounds: Any) -> tuple[float | None, float | None] | None:
    if bounds is None:
        return None
    try:
        low, high = (None if end is None else float(end) for end in bounds)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if low < high:
            return None if math.isinf(low) else low, None if math.isinf(high) else high
    except (TypeError, ValueError):
        pass
    raise OptionError(f"bounds must be (lowest, highest), with None for no limit; got {bounds!r}.")
