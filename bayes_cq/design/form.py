"""The form of a subject's distribution: how η, the sum of the terms, becomes u = link(F).

    η_i = σ_i · g_i(u),      g_i′(v) = s(v) · exp(Σ_m t_im · c_m(v)).

So the log of the spread at the level v is a sum of three parts. s is the *shape*, which all
subjects share. log σ_i is the *spread*, the same at every level. The t_im are the *tails*: they
weigh a few functions c_m of the level, and so let a term stretch one side and leave the other.
log σ and each t are sums of terms. g_i′ is a broken line on fixed knots, so g_i always rises.

Both likelihoods and all results go through this file. It is restated twice for NUTS: compiled in
`compiled.nuts_density`, and for PyMC in `inference.nuts.tensor_predictors`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_cq.design.shape import KNOT_LOGITS, KNOT_SHARES, Shape
from bayes_cq.support.arrays import Array, fix_signs, row_chunks

#: Each side of a distribution has this many of the functions c_m: the lower side's come first.
PER_SIDE = 4
# Within a side, log spreads this many logits apart have a correlation of 1 / e near the middle.
_REACH = 2.0
# A term's effect on one side's log spread, from the outermost knot to the median, relative to σ.
_SIZES = np.array([1.2, 1.2, 1.0, 0.9, 0.4, 0, 0, 0, 0])
# What each t nears but never passes, or one side of a distribution could close in on tied subjects.
_TAIL_LIMIT = 1.5
# The sums of this many (row, draw) pairs stay in the processor's cache.
_CACHED_DRAWS = 10_000


def tail_basis() -> Array:
    """The c_m at the knots: the leading components of a random curve that lives on one side.

    Each side has a λ of its own, so an effect on one tail leaves the other as well known as it was.
    """
    places, weights = _REACH * np.arcsinh(KNOT_LOGITS / _REACH), KNOT_SHARES**0.25
    scales = _SIZES * weights
    covariance = np.outer(scales, scales) * np.exp(-abs(places[:, None] - places) / _REACH)
    variances, axes = (part[..., : -1 - PER_SIDE : -1] for part in np.linalg.eigh(covariance))
    lower = fix_signs(axes) * np.sqrt(variances) / weights[:, None]
    return np.hstack([lower, lower[::-1]])


def parts_of_g(cells: Array, knots: Array) -> Array:
    """What g's offset and each knot's slope are multiplied by, along a new last axis."""
    from bayes_cq.compiled.bending import parts_at

    return parts_at(np.array(cells, float).ravel(), knots).T.reshape(*np.shape(cells), -1)


@dataclass(frozen=True, eq=False)
class Errors:
    """The functions g of some rows in several draws. If all rows share theirs, there is one."""

    knots: Array
    #: g at the median, (rows, draws), and g′ at the knots, (rows, draws, knots).
    medians: Array
    slopes: Array

    def __getitem__(self, rows: slice | Array) -> "Errors":
        if len(self.slopes) == 1:
            return self
        return replace(self, medians=self.medians[rows], slopes=self.slopes[rows])

    def levels(self, cells: Array) -> Array:
        """g at a list of ``cells``, (rows, cells, draws)."""
        return self.medians[:, None] + parts_of_g(cells, self.knots)[:, 1:] @ self.slopes.mT

    def _of(self, count: int, which: Array | None) -> tuple[Array, Array]:
        medians, slopes = self.medians.ravel(), self.slopes.reshape(-1, len(self.knots))
        if which is None and count == len(medians):
            return medians, slopes
        place = (np.arange(count) if which is None else which) % len(medians)
        return medians[place], slopes[place]

    def unbend(self, cells: Array, which: Array | None = None) -> Array:
        """g of each row of ``cells``: those are the (row, draw) pairs, or the ones at ``which``."""
        from bayes_cq.compiled.bending import unbend

        cells = np.require(cells, float, ["C", "W"])
        return unbend(cells, self.knots, *self._of(len(cells), which))

    def bend(self, values: Array, which: Array | None = None) -> Array:
        """The inverse of `unbend`."""
        from bayes_cq.compiled.bending import bend

        values = np.require(values, float, ["C", "W"])
        return bend(values, self.knots, *self._of(len(values), which))[0]


@dataclass(frozen=True, eq=False)
class Form:
    """Its methods take a ``side``: the spread's columns for some rows, and then the tails'."""

    knots: Array
    shape: Shape | None
    #: The c_m at the knots. With no term of the tails there are none.
    tail_basis: Array
    spread_limit: float
    #: At 0 the terms multiply the spread, and at 1 they add to it.
    spread_power: float
    #: Where the parameters lie in θ. The tails have a coefficient for each column and c_m.
    of_spread: slice
    of_tails: slice
    of_shape: slice

    @cached_property
    def limits(self) -> Array:
        """What each *sum* nears but never passes. The sums are log σ, and then each t."""
        return np.append(self.spread_limit, np.full(self.tail_basis.shape[1], _TAIL_LIMIT))

    @cached_property
    def by_sum(self) -> Array:
        """What each sum adds to the log of the spread at each knot, (sums, knots)."""
        return np.vstack([np.ones(len(self.knots)), self.tail_basis.T])

    @cached_property
    def places(self) -> list[slice]:
        """Each sum's coefficients in θ."""
        tails, count = self.of_tails, self.tail_basis.shape[1]
        return [self.of_spread, *(slice(tails.start + m, tails.stop, count) for m in range(count))]

    def split(self, side: Array) -> list[Array]:
        """Each sum's columns."""
        width = self.of_spread.stop - self.of_spread.start
        return [side[:, :width], *[side[:, width:]] * self.tail_basis.shape[1]]

    def _sums(self, side: Array, thetas: Array) -> tuple[Array, Array]:
        """The sums within their limits, and the slopes of those: (sums, rows · draws)."""
        from bayes_cq.compiled.bending import limited

        sums = np.empty((len(self.limits), len(side), len(thetas)))
        width, count = self.of_spread.stop - self.of_spread.start, len(sums) - 1
        np.matmul(side[:, :width], thetas[:, self.of_spread].T, out=sums[0])
        if count:
            tails = thetas[:, self.of_tails].T.reshape(-1, count, len(thetas)).swapaxes(0, 1)
            np.matmul(side[:, width:], np.ascontiguousarray(tails), out=sums[1:])
        return limited(sums.reshape(len(sums), -1), self.limits, self.spread_power)

    def shared(self, thetas: Array) -> Errors:
        """The g of a subject that no term of the tails acts on, in each row of ``thetas``."""
        medians = np.full((1, len(thetas)), self.knots[len(self.knots) // 2])
        if self.shape is None:
            return Errors(self.knots, medians, np.ones((*medians.shape, len(self.knots))))
        parameters = thetas[:, self.of_shape]
        return Errors(
            self.knots, medians + parameters[:, 0], self.shape.slopes(parameters)[0][None]
        )

    def scales(self, side: Array, thetas: Array) -> Array:
        """1 / σ, (rows, draws)."""
        return np.exp(-self._sums(side, thetas)[0][0]).reshape(len(side), -1)

    def draws(self, side: Array, thetas: Array) -> tuple[Array, Errors | None]:
        """`scales`, and g unless that is the identity."""
        errors = self.shared(thetas)
        if not self.tail_basis.size:
            return self.scales(side, thetas), errors if self.shape else None
        scales = np.empty((len(side), len(thetas)))
        slopes = np.empty((*scales.shape, len(self.knots)))
        for rows in row_chunks(len(side), _CACHED_DRAWS // len(thetas)):
            sums, own = self._sums(side[rows], thetas)[0], slopes[rows]
            scales[rows] = np.exp(-sums[0]).reshape(-1, len(thetas))
            np.matmul(sums[1:].T, self.tail_basis.T, out=own.reshape(-1, len(self.knots)))
            np.multiply(np.exp(own, out=own), errors.slopes, out=own)
        return scales, Errors(self.knots, np.tile(errors.medians, (len(side), 1)), slopes)

    def at(self, side: Array, theta: Array) -> "LocalForm":
        return LocalForm(self, side, theta)


class LocalForm:
    """The form of some subjects at one θ, with what derivatives need.

    η is a sum of *parts*: σ times g's offset, and σ g′(knot) H(u) for each knot. At a fixed u, a
    change in the offset or in a log slope moves η by its part. So

        du = gain · (dη − parts · (by_sumᵀ · rates · dsums + by_shape · dshape)).
    """

    def __init__(self, form: Form, side: Array, theta: Array) -> None:
        self.form, self.knots, self.sides = form, form.knots, form.split(side)
        self.parameters, shared = theta[form.of_shape], form.shared(theta[None])
        sums, self.rates = (np.ascontiguousarray(part.T) for part in form._sums(side, theta[None]))
        self.spreads, median = np.exp(sums[:, 0]), shared.medians[0, 0]
        self.medians, self.slopes = median * self.spreads, np.exp(sums @ form.by_sum)
        self.slopes *= shared.slopes[0]
        self.by_sum = np.column_stack([median * np.eye(len(form.by_sum))[0], form.by_sum])

    @property
    def blocks(self) -> list[tuple[Array, slice]]:
        """The spread's side and any of the tails, each with its sums."""
        return list(zip(self.sides, (slice(0, 1), slice(1, len(self.sides))), strict=False))

    @cached_property
    def by_shape(self) -> Array:
        shape = self.form.shape
        return shape.jacobian(self.parameters) if shape else np.empty((1 + len(self.knots), 0))

    @cached_property
    def factors(self) -> Array:
        """What turns `parts_of_g` into a subject's parts, negated: (subjects, parts)."""
        return -np.column_stack([self.spreads, self.slopes])

    def bend(self, eta: Array) -> tuple[Array, Array]:
        """The cells u, and their gains: their slopes in η."""
        from bayes_cq.compiled.bending import bend

        return bend(np.ascontiguousarray(eta), self.knots, self.medians, self.slopes)

    def pull_back(self, cells: Array, gained: Array) -> tuple[Array, Array]:
        """Scores by cell, times their gains, as each subject's scores in its sums and the shape."""
        from bayes_cq.compiled.bending import part_sums

        by_part = part_sums(cells, gained, self.knots) * self.factors
        return by_part @ self.by_sum.T * self.rates, by_part @ self.by_shape

    def jacobian(self, cells: Array) -> Array:
        """The cells' slopes in the sums and the shape, over their gains, along a new last axis."""
        parts = parts_of_g(cells, self.knots) * self.factors[:, None]
        found = np.tensordot(parts, np.hstack([self.by_sum.T, self.by_shape]), axes=1)
        found[..., : len(self.by_sum)] *= self.rates[:, None]
        return found
