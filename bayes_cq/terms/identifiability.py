"""Find directions that neither the data nor a penalty pins down."""

from collections.abc import Mapping

import numpy as np

from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, IdentifiabilityWarning, warn
from bayes_cq.support.wording import listing
from bayes_cq.terms.term import Term

# Mean squares below which a combination of unit-size columns counts as zero, or as nearly so.
_COLLINEAR = 1e-11
_WEAK = 1e-7


def check_identifiability(
    terms: tuple[Term, ...], sides: Mapping[str, Array], weights: Array
) -> None:
    """Refuse collinear scalar terms, and warn where curves leave part of β(t, y) open."""
    free = {}
    for term in terms:
        penalty = sum(term.covariate_penalties().values(), np.zeros(term.shape[0]))
        free[term.label] = sides[term.label][:, penalty == 0]
    if (count := sum(part.shape[1] for part in free.values())) >= weights.sum() - 1:
        raise DataError(
            f"The formula has {count} unpenalised covariate directions for {weights.sum():g} "
            "subjects. Remove terms, merge categories or add subjects."
        )
    of_curves = {t.label for t in terms if t.reads_curve}
    scalars = {label: part for label, part in free.items() if label not in of_curves}
    if involved := _dependent(scalars, weights, _COLLINEAR):
        raise DataError(
            f"The terms {listing(involved, 12)} are collinear: the data cannot tell their "
            "effects apart. Remove one, or merge categories that never occur together."
        )
    if of_curves and (involved := _dependent(free, weights, _WEAK)):
        warn(
            f"β is weakly identified in {listing(involved, 12)}: the curves have too low a rank, "
            "or no variation of their own in level or trend, and the penalty leaves those free. "
            "Quantiles for similar curves are sound, but the effect's bands show the prior.",
            IdentifiabilityWarning,
        )


def _dependent(parts: Mapping[str, Array], weights: Array, tolerance: float) -> list[str]:
    """Labels of the parts whose columns enter a combination that is nearly zero."""
    columns = np.hstack(list(parts.values()))
    values, vectors = np.linalg.eigh(columns.T @ (weights[:, None] * columns) / weights.sum())
    share = np.sum(vectors[:, values < tolerance] ** 2, axis=1)
    labels = np.repeat(list(parts), [part.shape[1] for part in parts.values()])
    return list(dict.fromkeys(labels[share > 1e-6].tolist()))
