"""What a fit learned of the spread and the shape."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_cq.design.shape import KNOT_SHARES
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import banded
from bayes_cq.results.curves.distributions import curve_chunks
from bayes_cq.results.effects.surfaces import CENTRAL_WEIGHT, Surface
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.terms.base import Axis
from bayes_cq.terms.line_with_bend import has_bend
from bayes_cq.terms.term import Term

_CURVE_POINTS = 50


class SpreadSurfaces:
    """Each term's effect on the log of the spread.

    A term can widen a distribution through σ, through its tails, and through an effect on η that
    varies along y. The data may be sure of the sum and of no part, so the sum is what is reported.
    """

    def __init__(self, state: FitState) -> None:
        self.state, self.design = state, state.design

    def of(self, label: str) -> Surface:
        term, thetas = self.design.spread_term(label), self.state.posterior.with_estimate.T
        total = thetas[self.design.spread_slices[label], None]
        if (twin := self._twin(term)) is not None:
            widening = self._widening @ twin.response_side(self.design.thresholds.positions)
            along_y = thetas[self.design.slices[label]].reshape(*twin.shape, -1)
            total = total.copy()
            total[: len(along_y)] += widening[None] @ along_y
        for tail in (tail for tail in self.design.tail_terms if tail.label == label):
            if _shares_columns(tail.term, term):
                own = thetas[self.design.tail_slices[label]].reshape(
                    tail.width, -1, thetas.shape[1]
                )
                total = total.copy()
                total[: len(tail.mix), 0] += tail.mix @ (KNOT_SHARES @ self.design.tail_basis @ own)
        return Surface(
            term.display()[1], total, np.ones((1, 1)), np.array([CENTRAL_WEIGHT]), of_spread=True
        )

    def curve(self, label: str) -> Surface:
        """A number's line and any bend together, over its training range."""
        term, known = self.design.spread_term(label), self.state.data.covariates
        name = term.factors[0].name
        points = np.linspace(*self.design.ranges[name], _CURVE_POINTS)
        side = term.covariate_side(replace(known, numbers={name: points}))
        return replace(self.of(label), to_user=side, axes=(Axis("x", name, points),))

    def line_within(self, label: str) -> str | None:
        """The label of x for ``s(x)``, if the spread has no such smooth but has that number."""
        if label in self.design.spread_slices:
            return None
        for term in self.design.spread_terms:
            factor, *others = term.factors
            is_number = not others and factor.name in self.design.ranges and not term.display()[0]
            if is_number and label == f"s({term.bare_label})":
                return term.label
        return None

    def _twin(self, term: Term) -> Term | None:
        """The formula's term, if it varies along y and has the same covariate side."""
        if term.label not in self.design.slices:
            return None
        twin = self.design.term(term.label)
        return twin if _shares_columns(twin, term) and twin.y_basis is not None else None

    @cached_property
    def _widening(self) -> Array:
        """The change in the mean log spread for a unit change of η at each threshold.

        Widening by δ moves a curve v by −δv, give or take a shift. So δ is the slope of a
        regression on −v within subjects, weighted by F(1 − F).
        """
        state, data = self.state.without_draws(), self.state.data
        cross, squares = np.zeros(len(self.design.thresholds.values)), 1e-300
        for chunk in curve_chunks(
            state, data.covariates, "observed", self.design.thresholds.positions
        ):
            curves = chunk.adjusted(chunk.eta())
            cdf = self.design.link.cdf(chunk.bend(curves))
            weights = data.weights[chunk.rows, None] * (cdf * (1 - cdf) + 1e-300)
            centred = curves - (np.vecdot(weights, curves) / weights.sum(axis=1))[:, None]
            cross -= chunk.scale_and_shift[0][:, 0] @ (weights * centred)
            squares += np.sum(weights * centred**2)
        return cross / squares


def _shares_columns(other: Term, of_spread: Term) -> bool:
    width = 1 if has_bend(of_spread) else of_spread.shape[0]
    return other.shape[0] == width and math.isclose(other.scale, of_spread.scale)


def error_shape(state: FitState, tau: Array, level: float, band: str) -> xr.Dataset:
    """The errors' quantiles about their median, beside those of the link's own distribution."""
    design = state.design
    if design.shape is None:
        raise OptionError(
            'This fit has no learned shape. That needs a covariate, and shape="learned".'
        )
    cells = design.link.predictor(np.append(0.5, tau))
    values = design.form.shared(state.posterior.with_estimate).levels(cells)[0]
    values = values[1:] - values[0]
    attrs = {"link": design.link_name, "level": level, "band": band}
    result = banded(values, {"tau": tau}, attrs, level, band)
    return result.assign_coords(of_link=("tau", cells[1:] - cells[0]))
