"""A term of the tails: the few directions of a term in which the data could show one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_cq.support.arrays import Array, fix_signs
from bayes_cq.support.records import stored
from bayes_cq.terms.term import Term

# A tail is seen in a fraction of the rows, which cannot resolve a smooth effect's finer detail.
_OF_CURVE, _OF_SMOOTH = 4, 2
# In root mean squares of the rows' lengths.
_LONGEST = 3.0
_NO_SHARE = 1e-10


@stored("tail_term")
@dataclass(frozen=True, eq=False)
class TailTerm:
    """Its columns are the term's times ``mix``, and have unit mean squared length."""

    term: Term
    mix: Array

    @classmethod
    def of(cls, term: Term, side: Array, weights: Array) -> Self:
        """Numbers and categories keep all columns; others, their smooth principal components."""
        gram, mix = side.T @ (weights[:, None] * side) / weights.sum(), np.eye(side.shape[1])
        if penalties := term.covariate_penalties():
            rough = sum(d / d[d > 0].min() for d in penalties.values() if d.any())
            smooth = np.maximum(rough, np.ones(len(mix))) ** -0.25
            variances, axes = np.linalg.eigh(gram * np.outer(smooth, smooth))
            most = _OF_CURVE if term.reads_curve else _OF_SMOOTH
            kept = axes[:, variances > _NO_SHARE * variances[-1]][:, ::-1][:, :most]
            mix = smooth[:, None] * fix_signs(kept)
        return cls(term, np.ascontiguousarray(mix / np.sqrt(np.trace(mix.T @ gram @ mix))))

    def columns(self, side: Array) -> Array:
        """From the term's own. A row's length levels off, or a far row's tails would be free."""
        found = side @ self.mix
        return found / (1 + (np.vecdot(found, found) / _LONGEST**2) ** 2)[:, None] ** 0.25

    @property
    def label(self) -> str:
        return self.term.label

    @property
    def width(self) -> int:
        return self.mix.shape[1]
