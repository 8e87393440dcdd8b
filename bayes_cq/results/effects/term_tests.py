"""Test a term as a whole: its shift, its spread, its tails and its variation along y."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_cq.design.form import PER_SIDE
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.effects.nested import NestedTest
from bayes_cq.results.effects.scores import Scores
from bayes_cq.results.effects.spread import SpreadSurfaces
from bayes_cq.results.effects.surfaces import CENTRAL_WEIGHT, Surface, principal_directions
from bayes_cq.support.arrays import Array
from bayes_cq.terms.base import Axis
from bayes_cq.terms.line_with_bend import has_bend
from bayes_cq.terms.term import Term

SHIFT, SPREAD, TAILS, ALONG_Y = "shift", "spread", "tails", "along y"
#: Each claim's parts, with their shares of its level. Most effects are shifts.
CLAIMS: Mapping[str, Mapping[str, float]] = {
    "p_null": {SHIFT: 0.87, SPREAD: 0.08, TAILS: 0.03, ALONG_Y: 0.02},
    "p_constant": {SPREAD: 0.5, TAILS: 0.25, ALONG_Y: 0.25},
    "p_spread": {SPREAD: 1.0},
    "p_tails": {TAILS: 1.0},
}
# The share of the level that goes to the main number of directions, and to all larger ones.
_MAIN, _LARGER = 0.5, 0.1
# A smooth effect's main directions are its smoothest.
_SMOOTHEST = 3
_STEP = 1e-5


@dataclass(frozen=True)
class Part:
    test: NestedTest
    #: The map from the directions to what is shown, and what that stands for.
    shown: Surface
    reads_curve: bool
    least_p: float = 0.0

    def band(self, alpha: float) -> tuple[Surface, Array]:
        values, half, is_pattern = self.test.band(self.shown.to_user, alpha)
        half = np.maximum(half, abs(values)) if self.least_p > alpha else half
        components = self.test.clearest if self.reads_curve and not self.shown.of_tails else None
        shown = replace(self.shown, to_user=values[:, None], components=components)
        return replace(shown, is_pattern=is_pattern), half


class TermTests:
    def __init__(self, state: FitState) -> None:
        self.state, self.design, self.scores = state, state.design, Scores(state)

    def parts(self, label: str) -> dict[str, Part]:
        """None for integrated effects, which are not in θ: see `variance_tests`."""
        design, found = self.design, dict[str, Part]()
        if label in design.inner_slices:
            return {SHIFT: self._within_index(design.term(label))}
        places = design.slices, design.spread_slices, design.tail_slices
        blocks = [np.arange(design.size)[each.get(label, slice(0))] for each in places]
        own = np.concatenate(blocks)
        of_eta, of_spread, of_tails = (np.isin(own, block) for block in blocks)
        is_shift = self.scores.shifts[own]

        def add(
            name: str,
            where: Array,
            directions: Array,
            free: Array,
            shares: dict[int, float],
            shown: Surface,
        ) -> None:
            whole = np.zeros((len(own), directions.shape[1]))
            whole[where] = directions
            estimate = self.scores.of(own, whole, free, name == SHIFT)
            if term is design.index_term:
                # Its weights were chosen to make it clear.
                spent = self.scores.evidence.edf[design.shape_slice.stop : design.size].sum()
                estimate = estimate._replace(spent=spent)
            test = NestedTest(estimate, shares)
            shown = replace(shown, to_user=shown.to_user @ directions)
            found[name] = Part(test, shown, term.reads_curve and name != ALONG_Y)

        if of_eta.any():
            term = design.term(label)
            directions, shares = self._directions(term)
            add(SHIFT, is_shift, directions, is_shift & False, shares, _flat(term.display()[1]))
            if term.y_basis is not None:
                # The two smoothest functions of y, for the leading direction or all plain ones.
                lead = directions[:, : min(shares)]
                directions = np.kron(lead, np.eye(term.shape[1])[:, 1:3])
                whole = Surface.of(self.state, label)
                shown = replace(whole, to_user=np.kron(_dense(whole.to_user), whole.along_y))
                shown = replace(
                    shown, thetas=np.ones((1, 1, 1)), along_y=np.ones((1, 1)), over_y=True
                )
                add(ALONG_Y, of_eta, directions, is_shift, {directions.shape[1]: 1.0}, shown)
        if of_spread.any():
            term = design.spread_term(label)
            directions, shares = self._directions(term)
            shown = replace(_flat(term.display()[1]), of_spread=True)
            if has_bend(term):
                curve = SpreadSurfaces(self.state).curve(label)
                directions, shares = directions[:, :3], {1: 0.75, 3: 0.25}
                shown = replace(shown, to_user=curve.to_user, axes=curve.axes)
            add(SPREAD, of_spread, directions, is_shift, shares, shown)
        if of_tails.any():
            tail = next(tail for tail in design.tail_terms if tail.label == label)
            # Each side's leading function, one against the other; and then each side's next.
            term, functions = tail.term, np.eye(2 * PER_SIDE)
            skew = functions[:, [PER_SIDE]] - functions[:, [0]]
            skew *= np.sign(design.tail_basis[0, 0])
            columns = np.eye(tail.width)
            detail = np.kron(columns, functions[:, [1, PER_SIDE + 1]])
            directions = np.hstack([np.kron(columns, skew), detail])
            shares = {tail.width: 0.7, 3 * tail.width: 0.3}
            shown = self._of_tails(term, tail.mix)
            add(TAILS, of_tails, directions, is_shift | of_spread, shares, shown)
        return found

    def _within_index(self, term: Term) -> Part:
        """A test of its weights, which can be no clearer than the index itself is."""
        design, (directions, shares) = self.design, self._directions(term)
        assert design.index is not None and design.index_term is not None
        own = np.arange(design.shape_slice.stop, design.size)
        steps = _STEP * np.eye(len(own) + 1, len(own), -1)
        weights = design.index.weights(self.scores.evidence.mode[own] + steps)[0]
        along = (
            weights[:, np.r_[design.inner_slices[term.label]] - own[0]]
            @ np.linalg.pinv(directions).T
        )
        estimate = self.scores.of_function(along[0], (along[1:] - along[0]).T / _STEP, own)
        least = verdict(self.parts(design.index_term.label), "p_null")[0]
        shown = _flat(term.display()[1] @ directions)
        return Part(NestedTest(estimate, shares), shown, term.reads_curve, least)

    def _of_tails(self, term: Term, mix: Array) -> Surface:
        """The effect on the log of the spread at each knot's level."""
        axes, to_user = term.display()
        levels = Axis("tau", "quantile level τ", self.design.link.cdf(self.design.form.knots))
        shown = _flat(np.kron(_dense(to_user) @ mix, self.design.tail_basis))
        return replace(shown, of_spread=True, of_tails=True, axes=(*axes, levels))

    def _directions(self, term: Term) -> tuple[Array, dict[int, float]]:
        """Those that the data tell best come first. Then the numbers of them to be tested."""
        width, penalties = term.shape[0], term.covariate_penalties()
        if term.reads_curve:
            directions, ranks = principal_directions(self.state, term)
        else:
            rough = sum((d / d.max() for d in penalties.values() if d.any()), np.zeros(width))
            directions = np.eye(width)[:, np.argsort(rough, kind="stable")]
            plain = np.sum(rough == 0)
            # Groups are all alike to their penalty, as levels are to none.
            if np.ptp(rough) == 0:
                return directions, {width: 1.0}
            least = max(int(plain), 1)
            ranks = list(dict.fromkeys([least, *(min(k * least, width) for k in (_SMOOTHEST, 6))]))
        main, shares = ranks[0], dict[int, float]()
        for group, share in (
            ([main], _MAIN),
            ([r for r in ranks if r < main], 1 - _MAIN - _LARGER),
            ([r for r in ranks if r > main], _LARGER if term.reads_curve else 1 - _MAIN),
        ):
            shares |= {rank: share / len(group) for rank in group}
        total = sum(shares.values())
        return directions[:, : max(ranks)], {rank: shares[rank] / total for rank in sorted(shares)}


def _dense(to_user: Array) -> Array:
    return to_user @ np.eye(to_user.shape[1])


def _flat(to_user: Array) -> Surface:
    return Surface(to_user, np.ones((1, 1, 1)), np.ones((1, 1)), np.array([CENTRAL_WEIGHT]))


def verdict(parts: Mapping[str, Part], claim: str) -> tuple[float, Part | None, float]:
    """A claim's p by Bonferroni's rule; its clearest part, and that one's share of the level."""
    shares = {name: share for name, share in CLAIMS[claim].items() if name in parts}
    if not shares:
        return np.nan, None, np.nan
    name = min(shares, key=lambda name: parts[name].test.p / shares[name])
    share = shares[name] / sum(shares.values())
    return min(max(parts[name].test.p / share, parts[name].least_p), 1.0), parts[name], share
