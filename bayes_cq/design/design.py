"""A learned design: everything that turns covariates and coefficients into a predictor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, cast

import numpy as np
from scipy.special import expit

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.gaussian import CurveModel
from bayes_cq.design.form import Form
from bayes_cq.design.products import ArrayModel
from bayes_cq.design.shape import KNOT_LOGITS, Shape
from bayes_cq.plan.choices import Choice
from bayes_cq.plan.dependence import Dependence
from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.specification.links import LINKS, Link
from bayes_cq.support.arguments import check_name
from bayes_cq.support.arrays import Array, consecutive, join_columns
from bayes_cq.support.errors import OptionError
from bayes_cq.support.records import stored
from bayes_cq.support.wording import suggestion
from bayes_cq.terms.base import Factor
from bayes_cq.terms.categorical import Categorical
from bayes_cq.terms.index import Index
from bayes_cq.terms.random_intercept import RandomIntercept, grouping_of
from bayes_cq.terms.tails import TailTerm
from bayes_cq.terms.term import Term


def _laid_out(start: int, terms: Sequence[Term]) -> dict[str, slice]:
    places = consecutive([start, *(term.size for term in terms)])[1:]
    return {term.label: place for term, place in zip(terms, places, strict=True)}


@stored("design", retired=("former_rules",))
@dataclass(frozen=True, eq=False)
class Design:
    """The terms in the formula's order, with the thresholds and the curves' recovery."""

    terms: tuple[Term, ...]
    thresholds: Thresholds
    curve_models: Mapping[str, CurveModel]
    link_name: str
    #: The terms of log σ. One that the formula has too shares its label and its factors.
    spread_terms: tuple[Term, ...] = ()
    shape: Shape | None = None
    #: Each number's training range, beyond which it no longer changes the spread.
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    #: Whether the likelihood is the exact one.
    exact: bool = False
    #: The terms of the grouping factor whose effects that likelihood integrates out. θ lacks them.
    group_terms: tuple[Term, ...] = ()
    #: All labels in the formula's order, where ``terms`` lacks some.
    order: tuple[str, ...] = ()
    #: What the plan chose, and why.
    choices: tuple[Choice, ...] = ()
    #: What log σ nears but never passes.
    spread_limit: float = np.inf
    #: For each curve, how its training uncertainty changes with each column of log σ.
    uncertainty_trends: Mapping[str, Array] = field(default_factory=dict)
    #: The terms whose effect on the spread varies with the level, and the functions of the level.
    tail_terms: tuple[TailTerm, ...] = ()
    tail_basis: Array = field(default_factory=lambda: np.empty((len(KNOT_LOGITS), 0)))
    knot_logits: Array = field(default_factory=KNOT_LOGITS.copy)
    dependence: Dependence = field(default_factory=Dependence)
    spread_power: float = 0.0
    #: The terms that no prior of the user's holds back, and which may so follow the data freely.
    free_terms: tuple[str, ...] = ()
    #: Whether averages leave rows in their own groups, as only a migrated fit's do.
    averages_own_groups: bool = False

    @property
    def is_additive(self) -> bool:
        return not (self.spread_terms or self.tail_terms or self.shape)

    @cached_property
    def form(self) -> Form:
        of_eta, of_spread = (
            sum(t.size for t in terms) for terms in (self.terms, self.spread_terms)
        )
        of_tails = sum(term.width for term in self.tail_terms) * self.tail_basis.shape[1]
        places = consecutive([of_eta, of_spread, of_tails, self.shape.size if self.shape else 0])
        knots = self.link.predictor(expit(self.knot_logits))
        return Form(
            knots, self.shape, self.tail_basis, self.spread_limit, self.spread_power, *places[1:]
        )

    @property
    def form_terms(self) -> list[Term]:
        """Those of the spread, and then those of the tails."""
        return [*self.spread_terms, *(tail.term for tail in self.tail_terms)]

    @property
    def link(self) -> Link:
        return LINKS[self.link_name]

    @cached_property
    def blocks(self) -> list[list[Term]]:
        """The terms in the coefficients' order, grouped by their response side.

        That order ignores the formula's, so that reordering terms changes no draw.
        """

        def block(term: Term) -> tuple[bool, bool, int]:
            return bool(term.factors), term is self.index_term, -term.shape[1]

        ordered = sorted(self.terms, key=lambda term: (block(term), term.label))
        return [list(terms) for _, terms in groupby(ordered, key=block)]

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each term's coefficients lie in θ, in the order of θ."""
        return _laid_out(0, [term for block in self.blocks for term in block])

    @cached_property
    def spread_slices(self) -> dict[str, slice]:
        """The same for the terms of the spread, which come next."""
        ordered = sorted(self.spread_terms, key=lambda term: term.label)
        return _laid_out(self.form.of_spread.start, ordered)

    @cached_property
    def tail_slices(self) -> dict[str, slice]:
        """Then come the tails', with each column's functions side by side."""
        sizes = [term.width * self.tail_basis.shape[1] for term in self.tail_terms]
        places = consecutive([self.form.of_tails.start, *sizes])[1:]
        return {term.label: place for term, place in zip(self.tail_terms, places, strict=True)}

    @property
    def shape_slice(self) -> slice:
        """Then the shape's parameters."""
        return self.form.of_shape

    @cached_property
    def index_term(self) -> Term | None:
        """It has the last block to itself."""
        return next((t for t in self.terms if t.factors and isinstance(t.factors[0], Index)), None)

    @property
    def index(self) -> Index | None:
        return cast(Index, self.index_term.factors[0]) if self.index_term else None

    @property
    def inner_terms(self) -> tuple[Term, ...]:
        return self.index.terms if self.index else ()

    @cached_property
    def inner_slices(self) -> dict[str, slice]:
        """The weights of the terms within an index come last."""
        return _laid_out(self.shape_slice.stop, self.inner_terms)

    @cached_property
    def correlated_pairs(self) -> list[tuple[int, int]]:
        """Of places in `group_terms`. θ ends with a parameter for each: see `correlations`."""
        linked = any(factor.correlated for t in self.group_terms if (factor := grouping_of(t)))
        return [(a, b) for a in range(len(self.group_terms) * linked) for b in range(a)]

    @property
    def correlation_slice(self) -> slice:
        return slice(self.size - len(self.correlated_pairs), self.size)

    @property
    def size(self) -> int:
        inner = sum(term.size for term in self.inner_terms)
        return self.shape_slice.stop + inner + len(self.correlated_pairs)

    @property
    def factors(self) -> list[Factor]:
        return [f for term in (*self.formula_terms, *self.form_terms) for f in term.factors]

    @cached_property
    def group_names(self) -> set[str]:
        """The columns that only name groups, which new rows may leave out."""
        groups = {name for f in self.factors if isinstance(f, RandomIntercept) for name in f.names}
        return groups - {f.name for f in self.factors if isinstance(f, Categorical)}

    @cached_property
    def seasons(self) -> set[str]:
        """The numbers that only enter cyclically, and so have no range to leave."""
        return {f.name for f in self.factors} - {f.name for f in self.factors if not f.is_cyclic}

    @property
    def labels(self) -> list[str]:
        """The formula's terms, and then those that only the spread or the tails have."""
        terms = (*self.terms, *self.inner_terms, *self.form_terms)
        return list(dict.fromkeys([*self.order, *(term.label for term in terms)]))

    @cached_property
    def owners(self) -> Array:
        """The label of each entry of θ. The shape is the intercept's."""
        owners = np.full(self.size, self.terms[0].label, dtype=object)
        for places in (self.slices, self.spread_slices, self.tail_slices, self.inner_slices):
            for label, place in places.items():
                owners[place] = label
        owners[self.correlation_slice] = [
            self.group_terms[a].label for a, _ in self.correlated_pairs
        ]
        return owners

    @property
    def coefficient_names(self) -> list[str]:
        """``label[row, column]`` of each entry of each term's Θ, in the order of θ."""
        shapes = {label: self.term(label).shape for label in self.slices}
        names = [f"{label}[{a},{b}]" for label in shapes for a, b in np.ndindex(shapes[label])]
        others = [(f"spread({label})", place) for label, place in self.spread_slices.items()]
        others += [(f"tails({label})", place) for label, place in self.tail_slices.items()]
        for name, place in (*others, ("shape()", self.shape_slice), *self.inner_slices.items()):
            names += [f"{name}[{a}]" for a in range(place.stop - place.start)]
        labels = [term.label for term in self.group_terms]
        return names + [f"atanh cor({labels[b]}, {labels[a]})" for a, b in self.correlated_pairs]

    @property
    def parameter_names(self) -> list[str]:
        """Of θ as the engines have it, which ends with the integrated groups' log deviations."""
        return [*self.coefficient_names, *(f"log sd({term.label})" for term in self.group_terms)]

    @cached_property
    def array_model(self) -> ArrayModel:
        return self.array_model_at(self.thresholds.positions)

    @cached_property
    def step_model(self) -> ArrayModel:
        """Products with the steps of η from each threshold to the next."""
        steps = [np.diff(basis, axis=0) for basis in self.array_model.bases]
        return ArrayModel(steps, self.array_model.widths)

    @cached_property
    def for_results(self) -> "Design":
        """The design on those thresholds that quantiles and CDFs are read from."""
        thresholds = self.thresholds.inverted()
        return self if thresholds is self.thresholds else replace(self, thresholds=thresholds)

    @property
    def between_steps(self) -> "Design":
        return replace(self, thresholds=self.thresholds.between_steps)

    def array_model_at(self, positions: Array) -> ArrayModel:
        return ArrayModel(
            [block[0].response_side(positions) for block in self.blocks],
            [sum(term.shape[0] for term in block) for block in self.blocks],
        )

    def recover(self, covariates: Covariates) -> Covariates:
        """The covariates with whole curves in place of their readings."""
        return covariates.recovered(self.curve_models)

    def sides(self, recovered: Covariates) -> list[Array]:
        """Each block's covariate side."""
        return [np.hstack([t.covariate_side(recovered) for t in block]) for block in self.blocks]

    def by_coefficient(self, by_column: list[Array]) -> Array:
        """A number for each column of each side, repeated for the coefficients that use it."""
        repeats: list[Any] = [block[0].shape[1] for block in self.blocks]
        if not self.is_additive:
            of_spread = [1] * sum(term.size for term in self.spread_terms)
            of_tails = [self.tail_basis.shape[1]] * sum(term.width for term in self.tail_terms)
            repeats.append(np.array(of_spread + of_tails, int))
        found = [np.repeat(*pair) for pair in zip(by_column, [*repeats, 1], strict=False)]
        if self.index and self.shape:
            found.insert(-1, np.ones(self.shape.size))
        return np.concatenate(found)

    def form_side(self, recovered: Covariates) -> Array:
        """The columns of log σ and of the tails. A trend stops, or σ would soon vanish."""
        held = {name: recovered.numbers[name].clip(*ends) for name, ends in self.ranges.items()}
        inside = replace(recovered, numbers={**recovered.numbers, **held})

        def side(term: Term) -> Array:
            is_cyclic = all(factor.is_cyclic for factor in term.factors)
            return term.covariate_side(recovered if is_cyclic else inside)

        parts = [side(self.spread_term(label)) for label in self.spread_slices]
        parts += [tail.columns(side(tail.term)) for tail in self.tail_terms]
        return join_columns([np.empty((len(recovered), 0)), *parts])

    def spread_term(self, label: str) -> Term:
        by_label = {term.label: term for term in self.spread_terms}
        if not isinstance(label, str) or label not in by_label:
            advice = suggestion(str(label), by_label) if by_label else "Name it in spread=."
            raise OptionError(f"The spread has no term {label!r}. {advice}")
        return by_label[label]

    @property
    def formula_terms(self) -> list[Term]:
        """The terms of η in the formula's order, and then those within an index."""
        by_label = {
            term.label: term for term in (*self.terms, *self.group_terms, *self.inner_terms)
        }
        return [by_label[label] for label in self.labels if label in by_label]

    def term(self, label: str) -> Term:
        by_label = {term.label: term for term in self.formula_terms}
        if label in self.labels and label not in by_label:
            raise OptionError(f"{label!r} acts on the spread alone. Use spread_effect.")
        check_name(label, by_label, "There is no term {}.")
        return by_label[label]
