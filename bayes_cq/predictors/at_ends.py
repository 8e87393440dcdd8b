"""The cells at each subject's own two positions, for several shifts of its η at once.

The model is that of `spread_shape`, or of `additive`. With two cells a subject, the Jacobian is
small in *local* coordinates: η at each end, the form's sums, and the shape's parameters. All but
the shape's are a row of a side times part of θ.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayes_cq.design.design import Design
from bayes_cq.design.form import LocalForm
from bayes_cq.predictors.rising import between, knees_of, raised, reach_of, spans
from bayes_cq.support.arrays import Array, row_kron


class _Slow(NamedTuple):
    """The subjects that have a step below the knee (see `rising`), and those steps."""

    rows: Array
    steps: Array
    blocks: list[Array]
    spans: Array
    curvatures: Array


def _side(blocks: list[Array], bases: list[Array]) -> Array:
    pairs = zip(blocks, bases, strict=True)
    return np.ascontiguousarray(np.hstack([row_kron(*pair) for pair in pairs]))


class AtEnds:
    ends: Array
    local: LocalForm

    def __init__(self, design: Design, sides: list[Array], positions: Array) -> None:
        """``sides`` are those of the design's own predictor, and ``positions`` is (subjects, 2)."""
        self.design, self.form, count = design, design.form, len(design.blocks)
        self.blocks, self.positions, thresholds = sides[:count], positions, design.thresholds
        if thresholds.knee is None:
            ends = [design.array_model_at(end).bases for end in positions.T]
        else:
            whole = design.array_model.bases
            ends = [[between(thresholds, basis, end) for basis in whole] for end in positions.T]
        self.form_side = sides[count] if len(sides) > count else np.empty((len(positions), 0))
        of_form = map(np.ascontiguousarray, self.form.split(self.form_side))
        self.sides = [*(_side(self.blocks, end) for end in ends), *of_form]
        of_eta, self.of_shape = slice(0, self.sides[0].shape[1]), design.shape_slice
        self.places, self.sided = [of_eta, of_eta, *self.form.places], len(self.sides)
        self.columns = np.hstack(self.blocks)
        self.ranges = np.array([self.columns.min(axis=0), self.columns.max(axis=0)])
        self.reach = reach_of(thresholds, positions)[..., None]
        self.slow: _Slow | None = None

    def at(self, theta: Array) -> "AtEnds":
        """With η at the ``ends`` and the ``local`` form at θ, and with η's slopes as its sides."""
        here, steps, thresholds = copy(self), self.design.step_model, self.design.thresholds
        here.ends = np.column_stack([side @ theta[self.places[0]] for side in self.sides[:2]])
        here.local = self.form.at(self.form_side, theta)
        if thresholds.knee is None:
            return here
        knees, by_column = knees_of(thresholds), steps.by_column(theta)
        # Most steps pass the knee even at the worst end of every column, and need no closer look.
        slow = np.flatnonzero((self.ranges[..., None] * by_column).min(axis=0).sum(axis=0) < knees)
        rises = self.columns @ by_column[:, slow]
        is_slow = (rises < knees[slow]) & (self.reach[0] <= slow) & (slow <= self.reach[1])
        if len(rows := np.flatnonzero(is_slow.any(axis=1))):
            used, blocks = is_slow.any(axis=0), [a[rows] for a in self.blocks]
            slow = slow[used]
            lifts, root = raised(rises[rows][:, used], knees[slow])
            shares = spans(thresholds, self.positions[rows].T, slow)
            here.ends[rows] += np.vecdot(shares, lifts).T
            here.sides = [self.sides[0].copy(), self.sides[1].copy(), *self.sides[2:]]
            for side, lost in zip(here.sides, shares * (root**2 - 1), strict=False):
                side[rows] += _side(blocks, [lost @ basis[slow] for basis in steps.bases])
            here.slow = _Slow(
                rows, slow, blocks, shares, (root < 1) * root**2 * root * (2 / knees[slow])
            )
        return here

    def jacobian(self, cells: Array, gains: Array) -> Array:
        """Of cells (subjects, shifts, 2), in local coordinates along a new last axis."""
        of_form = self.local.jacobian(cells.reshape(len(cells), -1)).reshape(*cells.shape, -1)
        of_ends = np.broadcast_to(np.eye(2), (*cells.shape, 2))
        return np.concatenate([of_ends, of_form], axis=-1) * gains[..., None]

    def local_scores(self, cells: Array, gained: Array) -> Array:
        """Scores by cell, times their gains, summed over the shifts: (subjects, coordinates)."""
        flat = (part.reshape(len(cells), -1) for part in (cells, gained))
        return np.hstack([np.einsum("ike->ie", gained), *self.local.pull_back(*flat)])

    def add_curvature(self, information: Array, local: Array) -> None:
        """That of the raised steps, given the subjects' scores in local coordinates."""
        if slow := self.slow:
            by_step = np.zeros((len(slow.rows), len(self.design.thresholds.values) - 1))
            pulls = np.einsum("ie,eil->il", local[slow.rows, :2], slow.spans)
            by_step[:, slow.steps] = pulls * slow.curvatures
            of_eta = self.places[0]
            information[of_eta, of_eta] -= self.design.step_model.gram(slow.blocks, by_step)

    def pull_back(self, local: Array, size: int) -> Array:
        """The sum over subjects of vectors (subjects, coordinates), as one vector in θ."""
        found = np.zeros(size)
        for coordinate, (side, place) in enumerate(zip(self.sides, self.places, strict=True)):
            found[place] += local[:, coordinate] @ side
        found[self.of_shape] = local[:, self.sided :].sum(axis=0)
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
        found[..., self.of_shape] = np.add.reduceat(local[..., self.sided :], starts)
        return found

    def gram(self, inner: Array, size: int) -> Array:
        """The sum over subjects of symmetric matrices in local coordinates, as one in θ."""
        found, sided, (low, high) = np.zeros((size, size)), self.sided, self.sides[:2]
        for a, (side, place) in enumerate(zip(self.sides, self.places, strict=True)):
            found[place, self.places[0]] += side.T @ (
                low * inner[:, a, :1] + high * inner[:, a, 1:2]
            )
            for b in range(2, a + 1):
                part = side.T @ (self.sides[b] * inner[:, a, b, None])
                found[place, self.places[b]], found[self.places[b], place] = part, part.T
            found[self.of_shape, place] += inner[:, sided:, a].T @ side
        found[self.of_shape, self.of_shape] = inner[:, sided:, sided:].sum(axis=0)
        return np.tril(found) + np.tril(found, -1).T
