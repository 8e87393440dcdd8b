"""A learned design: everything that turns covariates and coefficients into a predictor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.gaussian import CurveModel
from bayes_cq.data.curves.recovery import check_domain
from bayes_cq.design.products import ArrayModel
from bayes_cq.design.terms.term import Term
from bayes_cq.design.thresholds import Thresholds
from bayes_cq.specification.links import LINKS, Link
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.records import stored
from bayes_cq.support.wording import suggestion


@stored("design")
@dataclass(frozen=True, eq=False)
class Design:
    """The terms in the formula's order, with the thresholds and the curves' recovery."""

    terms: tuple[Term, ...]
    thresholds: Thresholds
    curve_models: Mapping[str, CurveModel]
    link_name: str

    @property
    def link(self) -> Link:
        return LINKS[self.link_name]

    @cached_property
    def blocks(self) -> list[list[Term]]:
        """The terms in the coefficients' order, grouped by their response side.

        That order ignores the formula's, so that reordering terms changes no draw.
        """

        def block(term: Term) -> tuple[bool, int]:
            return bool(term.factors), -term.shape[1]

        ordered = sorted(self.terms, key=lambda term: (block(term), term.label))
        return [list(terms) for _, terms in groupby(ordered, key=block)]

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each term's coefficients lie in θ, in the order of θ."""
        found, start = {}, 0
        for term in (term for block in self.blocks for term in block):
            found[term.label] = slice(start, start + term.size)
            start += term.size
        return found

    @property
    def coefficient_names(self) -> list[str]:
        """``label[row, column]`` of each entry of each term's Θ, in the order of θ."""
        shapes = {label: self.term(label).shape for label in self.slices}
        return [f"{label}[{a},{b}]" for label in shapes for a, b in np.ndindex(shapes[label])]

    @cached_property
    def array_model(self) -> ArrayModel:
        return self.array_model_at(self.thresholds.positions)

    @cached_property
    def for_results(self) -> "Design":
        """The design on those thresholds that quantiles and CDFs are read from."""
        thresholds = self.thresholds.inverted()
        return self if thresholds is self.thresholds else replace(self, thresholds=thresholds)

    def array_model_at(self, positions: Array) -> ArrayModel:
        return ArrayModel(
            [block[0].response_side(positions) for block in self.blocks],
            [sum(term.shape[0] for term in block) for block in self.blocks],
        )

    def recover(self, covariates: Covariates) -> Covariates:
        """The covariates with whole curves in place of their readings."""
        curves = {}
        for name, model in self.curve_models.items():
            check_domain(name, covariates.curves[name], model)
            curves[name] = model.recover(covariates.curves[name])
        return replace(covariates, curves=curves)

    def sides(self, recovered: Covariates) -> list[Array]:
        """Each block's covariate side."""
        return [np.hstack([t.covariate_side(recovered) for t in block]) for block in self.blocks]

    def term(self, label: str) -> Term:
        by_label = {term.label: term for term in self.terms}
        if not isinstance(label, str) or label not in by_label:
            raise OptionError(f"There is no term {label!r}. {suggestion(str(label), by_label)}")
        return by_label[label]
