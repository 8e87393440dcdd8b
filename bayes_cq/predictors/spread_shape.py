"""The predictor with a learned spread and shape.

The additive η is read as a quantile of the errors, scaled for each subject:

    η_i(y) = σ_i · g(u_i(y)),    log σ_i = z_iᵀγ,    u = link(F).

With g the identity this is the shift-scale model of Siegfried, Kook and Hothorn (2023). Leaving
aside the soft limit on log σ, solving for the cell u and differentiating gives

    du = (dη − η · z_iᵀdγ − σ_i · dg(u)) / (σ_i g′(u)).

So G is the additive predictor's, with one more function of y for γ and a few for g, all times the
*gain* 1 / (σ g′). Unlike the additive ones, those functions differ from subject to subject.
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
from bayes_cq.predictors.shape_draws import NO_SHAPE, ShapeDraws, scales_of, through_shape
from bayes_cq.support.arrays import Array, consecutive, row_kron, upper_triangle


class SpreadShape(Predictor):
    """Its sides are the additive ones, and then z."""

    def __init__(self, design: Design, positions: Array) -> None:
        self.design, self.positions, self.shape = design, positions, design.shape
        self.additive, self.size = Additive(design, positions), design.shape_slice.stop
        self.of_eta, self.of_shape = slice(0, self.additive.size), design.shape_slice
        self.of_spread = slice(self.of_eta.stop, self.of_shape.start)

    @cached_property
    def shifts(self) -> Array:
        return np.pad(self.additive.shifts, (0, self.size - self.additive.size))

    def sides(self, recovered: Covariates) -> list[Array]:
        return [*self.additive.sides(recovered), self.design.spread_side(recovered)]

    def linearise(self, sides: list[Array], theta: Array) -> Linearisation:
        return _ThroughShape(self, sides, theta)

    def shift_columns(self, sides: list[Array]) -> list[Array]:
        return sides[:-1]

    def straight(self, location: Array, steepness: float) -> Array:
        theta = self.additive.straight(location, steepness)
        return np.pad(theta, (0, self.size - len(theta)))

    def scales(self, sides: list[Array], thetas: Array) -> Array:
        """1 / σ for each subject, and for each row of ``thetas`` if there are several."""
        return scales_of(self.design, sides[-1] @ thetas[..., self.of_spread].T)[0]

    def curve_draws(self, sides: list[Array], thetas: Array) -> CurveDraws:
        scales = self.scales(sides, thetas)
        return replace(
            self.additive.curve_draws(sides[:-1], thetas[:, self.of_eta]),
            adjustment=Adjustment(scales, np.zeros((len(scales), 1))),
            errors=ShapeDraws.of(self.shape, thetas[:, self.of_shape]) if self.shape else None,
        )

    def changes(self, sides: list[Array], moved: list[Array], thetas: Array, mix: Array) -> Array:
        # Near the median η is near zero, so a change of σ moves the curve little.
        of_eta = self.additive.changes(sides[:-1], moved[:-1], thetas[:, self.of_eta], mix)
        return of_eta * self.scales(sides, thetas)

    def compiled(self, sides: list[Array]) -> Any:
        from bayes_cq.compiled.nuts_density import SpreadShapeForm

        shape, side = self.shape, np.array(sides[-1], order="C")
        arrays = (*shape.arrays, shape.by_slope) if shape else (*NO_SHAPE, NO_SHAPE[1])
        additive, limit = self.additive.compiled(sides[:-1]), self.design.spread_limit
        return SpreadShapeForm(additive, self.of_spread.start, side, limit, *arrays)


class _ThroughShape(Linearisation):
    gain: Array

    def __init__(self, predictor: SpreadShape, sides: list[Array], theta: Array) -> None:
        self.predictor, self.products = predictor, predictor.additive.products
        self.sides, self.shape, parameters = sides[:-1], predictor.shape, theta[predictor.of_shape]
        self.eta = self.products.predictor(self.sides, theta[predictor.of_eta])
        self.scales, slopes = scales_of(predictor.design, sides[-1] @ theta[predictor.of_spread])
        self.spread_side, self.parameters = sides[-1] * slopes[:, None], parameters
        self.u, self.gain = through_shape(self.shape, parameters, self.eta, self.scales)
        self.cells = self.u.copy()

    @cached_property
    def chain(self) -> Array:
        return self.shape.jacobian(self.parameters) if self.shape else np.empty((0, 0))

    def pull_back(self, by_cell: Array) -> Array:
        from bayes_cq.compiled.bending import feature_sums

        gained = by_cell * self.gain
        by_spread = -np.vecdot(gained, self.eta) @ self.spread_side
        parts = [self.products.transposed(self.sides, gained), by_spread]
        if self.shape is not None:
            parts.append(
                -feature_sums(self.u, gained, 1 / self.scales, self.shape.knots) @ self.chain
            )
        return np.concatenate(parts)

    @cached_property
    def own_functions(self) -> Array:
        """G's functions of y for log σ and for g, less the gain: (functions, subjects, cells)."""
        if self.shape is None:
            return -self.eta[None]
        found = np.empty((1 + self.shape.size, *self.eta.shape))
        np.negative(self.eta, out=found[0])
        features = self.shape.features(self.u).reshape(len(self.chain), -1)
        np.matmul(self.chain.T, features, out=found[1:].reshape(self.shape.size, -1))
        found[1:] /= -self.scales[:, None]
        return found

    def pull_back_by_row(self, by_cell: Array) -> Array:
        gained = by_cell * self.gain
        own = np.vecdot(self.own_functions, gained).T
        of_eta = self.products.transposed_by_row(self.sides, gained)
        return np.hstack([of_eta, self.spread_side * own[:, :1], own[:, 1:]])

    def push_by_row(self, steps: Array) -> Array:
        of_spread = np.vecdot(self.spread_side, steps[:, self.predictor.of_spread])
        own = np.column_stack([of_spread, steps[:, self.predictor.of_shape]])
        moved = self.products.own_predictor(self.sides, steps[:, self.predictor.of_eta])
        return (moved + np.einsum("fil,if->il", self.own_functions, own)) * self.gain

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

        predictor, (intercept, *bases) = self.predictor, self.products.bases
        sides = [self.spread_side, *self.sides[1:]]
        parameters = [predictor.of_spread, *self.products.slices[1:]]
        places = consecutive([1, *(basis.shape[1] for basis in bases)])
        own, features, width = places[-1].stop, len(self.chain), len(intercept)
        blank = np.empty((1 + features, width))
        functions = np.array(
            [blank[0], *(f for basis in bases for f in basis.T), *blank[1:], *intercept.T]
        )
        by_row = np.empty((len(lower), own, len(functions)))
        among_features, features_times = np.zeros((features, features)), np.zeros((features, width))
        knots = self.shape.knots if self.shape else np.empty(0)
        subjects = self.eta, self.u, 1 / self.scales
        function_products(
            *subjects, knots, functions, lower, upper, by_row, among_features, features_times
        )

        # The shape and the intercept have no covariate sides.
        result, unsided = (
            np.empty((predictor.size,) * 2),
            np.r_[predictor.of_shape, self.products.slices[0]],
        )
        chain = np.zeros((len(functions) - own, len(unsided)))
        chain[:features, : self.chain.shape[1]] = self.chain
        np.fill_diagonal(chain[features:, self.chain.shape[1] :], 1.0)
        mixed = features_times @ intercept
        inner = np.block([[among_features, mixed], [mixed.T, intercept.T @ total @ intercept]])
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
    (first, second, count), widths = inner.shape, (left.shape[1], right.shape[1])
    if left is right:
        rows, columns, place = upper_triangle(first)
        flat = inner[rows, columns].T
    else:
        flat, place = inner.reshape(-1, count).T, np.arange(first * second).reshape(first, second)
    sums = (left.T @ row_kron(right, flat)).reshape(*widths, flat.shape[1])[:, :, place]
    return sums.transpose(0, 2, 1, 3).reshape(widths[0] * first, widths[1] * second)
