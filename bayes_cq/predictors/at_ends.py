"""The cells at each subject's own two positions, for several shifts of its η at once.

The model is that of `spread_shape`, or of `additive`. With two cells a subject, the Jacobian is
small in *local* coordinates: η at each end, log σ, and the shape's parameters. Each of the first
three is a row of a side times part of θ.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from bayes_cq.design.design import Design
from bayes_cq.predictors.shape_draws import through_shape
from bayes_cq.support.arrays import Array, row_kron

#: Local coordinates that have a side: η at the two ends, and log σ.
SIDED = 3


class AtEnds:
    def __init__(self, design: Design, sides: list[Array], positions: Array) -> None:
        """``sides`` are those of the design's own predictor, and ``positions`` is (subjects, 2)."""
        self.shape, count = design.shape, len(design.blocks)
        ends = [design.array_model_at(end).bases for end in positions.T]
        spread_side = sides[count] if len(sides) > count else np.empty((len(positions), 0))
        self.sides = [
            *(
                np.ascontiguousarray(
                    np.hstack([row_kron(*pair) for pair in zip(sides, bases, strict=False)])
                )
                for bases in ends
            ),
            np.ascontiguousarray(spread_side),
        ]
        of_eta, self.of_shape = slice(0, self.sides[0].shape[1]), design.shape_slice
        self.places = [of_eta, of_eta, slice(of_eta.stop, self.of_shape.start)]

    def cells(self, theta: Array, shifts: Array) -> tuple[Array, Callable[[], Array]]:
        """(subjects, shifts, 2), and a function for their Jacobian in local coordinates."""
        *ends, log_spread = (
            side @ theta[place] for side, place in zip(self.sides, self.places, strict=True)
        )
        eta = np.column_stack(ends)[:, None] + shifts[..., None]
        parameters, flat = theta[self.of_shape], eta.reshape(len(eta), -1)
        cells, gains, scales = through_shape(self.shape, parameters, flat, log_spread)
        cells, gains = cells.reshape(eta.shape), gains.reshape(eta.shape)

        def jacobian() -> Array:
            found = np.zeros((*eta.shape, SIDED + len(parameters)))
            found[..., 0, 0], found[..., 1, 1], found[..., 2] = (
                gains[..., 0],
                gains[..., 1],
                -gains * eta,
            )
            if self.shape is not None:
                features = self.shape.features(cells)
                features *= gains / -scales[:, None, None]
                found[..., SIDED:] = np.tensordot(
                    features, self.shape.jacobian(parameters), axes=(0, 0)
                )
            return found

        return cells, jacobian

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
