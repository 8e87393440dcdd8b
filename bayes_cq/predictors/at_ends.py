"""The cells at each subject's own two positions, for several shifts of its η at once.

The model is that of `spread_shape`, or of `additive`. With two cells a subject, the Jacobian is
small in *local* coordinates: η at each end, log σ, and the shape's parameters. Each of the first
three is a row of a side times part of θ.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayes_cq.design.design import Design
from bayes_cq.predictors.rising import knees_of, middle_of, raised, spans
from bayes_cq.predictors.shape_draws import scales_of, through_shape
from bayes_cq.support.arrays import Array, row_kron

#: Local coordinates that have a side: η at the two ends, and log σ.
SIDED = 3


class _Slow(NamedTuple):
    """The subjects that have a step below the knee (see `rising`)."""

    rows: Array
    blocks: list[Array]
    spans: Array
    curvatures: Array


def _side(blocks: list[Array], bases: list[Array]) -> Array:
    pairs = zip(blocks, bases, strict=True)
    return np.ascontiguousarray(np.hstack([row_kron(*pair) for pair in pairs]))


class AtEnds:
    sums: Array

    def __init__(self, design: Design, sides: list[Array], positions: Array) -> None:
        """``sides`` are those of the design's own predictor, and ``positions`` is (subjects, 2)."""
        self.design, self.shape, count = design, design.shape, len(design.blocks)
        self.blocks, thresholds = sides[:count], design.thresholds
        if thresholds.knee is None:
            ends = [design.array_model_at(end).bases for end in positions.T]
        else:
            whole, middle = design.array_model.bases, middle_of(thresholds)
            self.spans = spans(thresholds, positions.T)
            ends = [
                [basis[middle] + span @ np.diff(basis, axis=0) for basis in whole]
                for span in self.spans
            ]
        spread_side = sides[count] if len(sides) > count else np.empty((len(positions), 0))
        self.sides = [*(_side(self.blocks, end) for end in ends), np.ascontiguousarray(spread_side)]
        of_eta, self.of_shape = slice(0, self.sides[0].shape[1]), design.shape_slice
        self.places = [of_eta, of_eta, slice(of_eta.stop, self.of_shape.start)]
        self.slow: _Slow | None = None

    def at(self, theta: Array) -> "AtEnds":
        """With ``sums``, the first local coordinates at θ, and with their slopes as its sides."""
        here, steps, thresholds = copy(self), self.design.step_model, self.design.thresholds
        here.sums = np.array([a @ theta[b] for a, b in zip(self.sides, self.places, strict=True)])
        if thresholds.knee is None:
            return here
        rises, knees = steps.predictor(self.blocks, theta), knees_of(thresholds)
        if len(rows := np.flatnonzero((rises < knees).any(axis=1))):
            (lifts, root), blocks = raised(rises[rows], knees), [a[rows] for a in self.blocks]
            shares = self.spans[:, rows]
            here.sums[:2, rows] += np.vecdot(shares, lifts)
            here.sides = [self.sides[0].copy(), self.sides[1].copy(), self.sides[2]]
            for side, lost in zip(here.sides, shares * (root**2 - 1), strict=False):
                side[rows] += _side(blocks, [lost @ basis for basis in steps.bases])
            here.slow = _Slow(rows, blocks, shares, (root < 1) * 2 * root**3 / knees)
        return here

    def cells(self, theta: Array, shifts: Array) -> tuple[Array, Callable[[], Array]]:
        """(subjects, shifts, 2), and a function for their Jacobian in local coordinates."""
        eta, parameters = self.sums[:2].T[:, None] + shifts[..., None], theta[self.of_shape]
        scales, slopes = scales_of(self.design, self.sums[2])
        flat = through_shape(self.shape, parameters, eta.reshape(len(eta), -1), scales)
        cells, gains = (part.reshape(eta.shape) for part in flat)

        def jacobian() -> Array:
            found = np.zeros((*eta.shape, SIDED + len(parameters)))
            found[..., 0, 0], found[..., 1, 1] = gains[..., 0], gains[..., 1]
            found[..., 2] = -gains * eta * slopes[:, None, None]
            if self.shape is not None:
                features = self.shape.features(cells)
                features *= gains / -scales[:, None, None]
                found[..., SIDED:] = np.tensordot(features, self.shape.jacobian(parameters), (0, 0))
            return found

        return cells, jacobian

    def add_curvature(self, information: Array, local: Array) -> None:
        """That of the raised steps, given the subjects' scores in local coordinates."""
        if slow := self.slow:
            by_step = np.einsum("ie,eil->il", local[slow.rows, :2], slow.spans) * slow.curvatures
            of_eta = self.places[0]
            information[of_eta, of_eta] -= self.design.step_model.gram(slow.blocks, by_step)

    def pull_back(self, local: Array, size: int) -> Array:
        """The sum over subjects of vectors (subjects, coordinates), as one vector in θ."""
        found = np.zeros(size)
        for coordinate, (side, place) in enumerate(zip(self.sides, self.places, strict=True)):
            found[place] += local[:, coordinate] @ side
        found[self.of_shape] = local[:, SIDED:].sum(axis=0)
        return found

    def by_group(self, local: Array, group: Array, size: int) -> Array:
        """The same for (subjects, several, coordinates), summed within groups that are in order."""
        count, several = local.shape[:2]
        found = np.zeros((group[-1] + 1, several, size))
        rows = (group[:, None] * several + np.arange(several)).ravel()
        for coordinate, (side, place) in enumerate(zip(self.sides, self.places, strict=True)):
            entries = local[..., coordinate].ravel(), rows, np.arange(count + 1) * several
            gather = sparse.csc_array(entries, (len(found) * several, count))
            found[..., place] += (gather @ side).reshape(len(found), several, side.shape[1])
        starts = np.searchsorted(group, np.arange(len(found)))
        found[..., self.of_shape] = np.add.reduceat(local[..., SIDED:], starts)
        return found

    def gram(self, inner: Array, size: int) -> Array:
        """The sum over subjects of symmetric matrices in local coordinates, as one in θ."""
        found, (low, high, spread), (of_eta, _, of_spread) = (
            np.zeros((size, size)),
            self.sides,
            self.places,
        )
        moved = [low * inner[:, end, :1] + high * inner[:, end, 1:2] for end in range(SIDED)]
        found[of_eta, of_eta] = low.T @ moved[0] + high.T @ moved[1]
        found[of_spread, of_eta] = spread.T @ moved[2]
        found[of_spread, of_spread] = spread.T @ (spread * inner[:, 2, 2:3])
        for coordinate, (side, place) in enumerate(zip(self.sides, self.places, strict=True)):
            found[self.of_shape, place] += inner[:, SIDED:, coordinate].T @ side
        found[self.of_shape, self.of_shape] = inner[:, SIDED:, SIDED:].sum(axis=0)
        return np.tril(found) + np.tril(found, -1).T
