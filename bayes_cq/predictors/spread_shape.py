"""The predictor whose η passes through a learned form: a spread, tails and a shape.

With the spread alone this is the shift-scale model of Siegfried, Kook and Hothorn (2023). By
`design.form.LocalForm`, G is the additive predictor's, with a few more functions of y, all times a
*gain*. Unlike the additive ones, those functions differ from subject to subject.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.design.design import Design
from bayes_cq.predictors.additive import Additive
from bayes_cq.predictors.base import Linearisation, Predictor
from bayes_cq.predictors.curve_draws import Adjustment, CurveDraws
from bayes_cq.support.arrays import Array, consecutive, row_kron, upper_triangle


class SpreadShape(Predictor):
    """Its sides are the additive ones, and then the form's."""

    def __init__(self, design: Design, positions: Array) -> None:
        self.design, self.positions, self.form = design, positions, design.form
        self.additive, self.size = Additive(design, positions), design.shape_slice.stop
        self.of_eta = slice(0, self.additive.size)

    @cached_property
    def shifts(self) -> Array:
        return np.pad(self.additive.shifts, (0, self.size - self.additive.size))

    def sides(self, recovered: Covariates) -> list[Array]:
        return [*self.additive.sides(recovered), self.design.form_side(recovered)]

    def linearise(self, sides: list[Array], theta: Array) -> Linearisation:
        return _ThroughShape(self, sides, theta)

    def shift_columns(self, sides: list[Array]) -> list[Array]:
        return sides[:-1]

    def straight(self, location: Array, steepness: float) -> Array:
        theta = self.additive.straight(location, steepness)
        return np.pad(theta, (0, self.size - len(theta)))

    def curve_draws(self, sides: list[Array], thetas: Array) -> CurveDraws:
        scales, errors = self.form.draws(sides[-1], thetas)
        return replace(
            self.additive.curve_draws(sides[:-1], thetas[:, self.of_eta]),
            adjustment=Adjustment(scales, np.zeros((len(scales), 1))),
            errors=errors,
        )

    def changes(self, sides: list[Array], moved: Covariates, thetas: Array, mix: Array) -> Array:
        # Near the median η is near zero, so a change of the form moves the curve little.
        of_eta = self.additive.changes(sides[:-1], moved, thetas[:, self.of_eta], mix)
        return of_eta * self.form.scales(sides[-1], thetas)

    def compiled(self, sides: list[Array]) -> Any:
        from bayes_cq.compiled.nuts_density import SpreadShapeForm

        form, everywhere = self.form, np.arange(self.size)
        side, none = np.array(sides[-1], order="C"), np.empty((len(form.knots), 0))
        columns = form.split(np.arange(side.shape[1])[None])
        places = [
            (at, column, which)
            for which, (place, own) in enumerate(zip(form.places, columns, strict=True))
            for at, column in zip(everywhere[place], own[0], strict=True)
        ]
        return SpreadShapeForm(
            self.additive.compiled(sides[:-1]),
            side,
            np.array(places, int).reshape(-1, 3),
            form.limits,
            form.spread_power,
            np.array(form.by_sum, order="C"),
            form.knots.copy(),
            form.of_shape.start,
            *((form.shape.basis.copy(), form.shape.ends.copy()) if form.shape else (none, none)),
        )


class _ThroughShape(Linearisation):
    gain: Array

    def __init__(self, predictor: SpreadShape, sides: list[Array], theta: Array) -> None:
        self.predictor, self.products = predictor, predictor.additive.products
        self.sides, self.local = sides[:-1], predictor.form.at(sides[-1], theta)
        eta = self.products.predictor(self.sides, theta[predictor.of_eta])
        self.u, self.gain = self.local.bend(eta)
        self.cells = self.u.copy()

    def pull_back(self, by_cell: Array) -> Array:
        gained, local = by_cell * self.gain, self.local
        by_sum, by_shape = local.pull_back(self.u, gained)
        parts = [self.products.transposed(self.sides, gained)]
        parts += [side.T @ by_sum[:, sums] for side, sums in local.blocks]
        return np.concatenate([*parts, by_shape.sum(axis=0)], axis=None)

    def pull_back_by_row(self, by_cell: Array) -> Array:
        gained, local = by_cell * self.gain, self.local
        by_sum, by_shape = local.pull_back(self.u, gained)
        parts = [self.products.transposed_by_row(self.sides, gained)]
        parts += [row_kron(side, by_sum[:, sums]) for side, sums in local.blocks]
        return np.hstack([*parts, by_shape])

    def gram(self, by_cell: Array) -> Array:
        diagonal = by_cell * self.gain**2
        return self._products(diagonal, np.empty((len(diagonal), 0)), np.diag(diagonal.sum(axis=0)))

    def step_variance(self, cdf: Array, gain: Array | None, weights: Array) -> Array:
        # At positions l ≤ m, the steps have covariance F_l (1 − F_m).
        gains = self.gain if gain is None else gain * self.gain
        lower, upper = weights[:, None] * gains * cdf, gains * (1 - cdf)
        triangle = np.triu(lower.T @ upper)
        return self._products(lower, upper, triangle + np.triu(triangle, 1).T)

    def _products(self, lower: Array, upper: Array, total: Array) -> Array:
        """Σ_i G_iᵀ M_i G_i, with the gain in M_i: see `function_products`. ``total`` is Σ_i M_i."""
        from bayes_cq.compiled.bending import function_products

        form, local, (intercept, *bases) = self.predictor.form, self.local, self.products.bases
        blocks, count = local.blocks, len(local.by_sum)
        sides = [*(side for side, _ in blocks), *self.sides[1:]]
        parameters = [*(form.of_spread, form.of_tails)[: len(blocks)], *self.products.slices[1:]]
        of_bases = consecutive([count, *(basis.shape[1] for basis in bases)])
        places, own = [*(sums for _, sums in blocks), *of_bases[1:]], of_bases[-1].stop
        (parts, of_shape), width = local.by_shape.shape, len(intercept)
        functions = np.ascontiguousarray(
            np.hstack([np.empty((width, count)), *bases, np.empty((width, parts)), intercept]).T
        )
        by_row = np.empty((len(lower), own, len(functions)))
        among_parts, parts_times = np.zeros((parts, parts)), np.zeros((parts, width))
        subjects = self.u, local.factors, local.rates, local.by_sum, form.knots
        function_products(*subjects, functions, lower, upper, by_row, among_parts, parts_times)

        # The shape and the intercept have no covariate sides.
        result = np.empty((self.predictor.size,) * 2)
        unsided = np.r_[form.of_shape, self.products.slices[0]]
        chain = np.zeros((len(functions) - own, len(unsided)))
        chain[:parts, :of_shape] = local.by_shape
        np.fill_diagonal(chain[parts:, of_shape:], 1.0)
        mixed = parts_times @ intercept
        inner = np.block([[among_parts, mixed], [mixed.T, intercept.T @ total @ intercept]])
        result[np.ix_(unsided, unsided)] = chain.T @ inner @ chain
        with_unsided = [
            side.T @ by_row[:, place].reshape(len(side), -1)
            for side, place in zip(sides, places, strict=True)
        ]
        among = np.ascontiguousarray(by_row[:, :, :own].transpose(1, 2, 0))
        for a, rows in enumerate(parameters):
            part = with_unsided[a].reshape(-1, len(functions))[:, own:] @ chain
            result[rows, unsided], result[unsided, rows] = part, part.T
            for b, columns in enumerate(parameters[: a + 1]):
                part = _multiplied_out(sides[a], sides[b], among[places[a], places[b]])
                result[rows, columns], result[columns, rows] = part, part.T
        return result


def _multiplied_out(left: Array, right: Array, inner: Array) -> Array:
    """Σ_i (left_i right_iᵀ) ⊗ inner_i, for subjects along the last axis of ``inner``."""
    if left.shape[1] < right.shape[1]:
        # The narrower side is the one that is written out with the functions' products.
        return _multiplied_out(right, left, inner.transpose(1, 0, 2)).T
    (first, second, count), widths = inner.shape, (left.shape[1], right.shape[1])
    if left is right:
        rows, columns, place = upper_triangle(first)
        flat = inner[rows, columns].T
    else:
        flat, place = inner.reshape(-1, count).T, np.arange(first * second).reshape(first, second)
    sums = (left.T @ row_kron(right, flat)).reshape(*widths, flat.shape[1])[:, :, place]
    return sums.transpose(0, 2, 1, 3).reshape(widths[0] * first, widths[1] * second)
