"""Tests with power against a wrong level, spread or shape.

Under a right model each response's normal score, Φ⁻¹ of its fitted CDF, is standard normal whatever
the covariates. A rate in one group at one level uses little of that. These tests pool all rows and
levels into one trend of the scores or their squares along a covariate, or one moment of them all.
"""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy import special
from scipy.special import ndtr, ndtri

from bayes_cq.checks.interactions import clearest_product
from bayes_cq.checks.remedies import MEDIAN
from bayes_cq.data.observations import Observations
from bayes_cq.plan.dependence import clustered_squares
from bayes_cq.support.arrays import Array, mid_ranks, weighted_quantile

LEVEL, SPREAD, SKEW, TAILS = "level", "spread", "skew", "tails"
INTERACTION = "interaction"

# The chance of any false alarm. The rates, which are lenient on training rows, use the rest of 5%.
_FALSE_ALARMS = 0.04
# The search for an interaction has this much more.
_FALSE_PAIRS = 0.02
# And that for a stretch whose spread is off by a quarter. Stretches overlap by half.
_FALSE_STRETCHES, _WIDE, _HALF_STRETCHES, _LEAST_STRETCH = 0.005, 0.25, (8, 16), 12
# Sizes that matter, each of which moves the 0.05 or 0.95 quantile by about a tenth of a standard
# deviation: of a trend in the level or the log spread, of the skewness, and of the excess kurtosis
# (which needs the 0.01 quantile for that).
_MATERIAL = {LEVEL: 0.1, SPREAD: 0.06, SKEW: 0.3, TAILS: 0.4}
# One wild response should not decide a test, so scores stop at about 1 in 1,000.
_WIDEST_SCORE = 3.1
# A tied response's score is averaged over this many points of its step in the CDF.
_STEP_POINTS = 8
# How a covariate's false alarms are shared among polynomials of rising degree. A line and a bend
# are the usual misfits, but the fit absorbs much of those, and leaves higher degrees.
_BY_DEGREE = np.array([0.35, 0.35, 0.1, 0.1, 0.1])


def patterns(
    under: Array,
    at: Array,
    groupings: Mapping[str, Array],
    data: Observations,
    joined: Collection[frozenset[str]],
) -> tuple[pd.DataFrame, tuple[str, str] | None]:
    """By kind and grouping: the ``size`` of the pattern, its ``p``, and whether it is ``flagged``.

    ``under`` and ``at`` are each row's fitted F just below its response and at it. The table ends
    with the clearest interaction of two covariates that are not ``joined``, and they are returned.
    """
    scores, shares = _scores(under, at, data.weights), data.weights / data.weights.sum()
    first, second, third, fourth = (
        np.mean(special.eval_hermitenorm(k, scores), axis=1) for k in (1, 2, 3, 4)
    )

    rows = {}
    for along, values in groupings.items():
        trends = _trends(values, shares)
        # Half of the squared score, less 1, estimates the error in the log spread.
        for kind, terms, variance in ((LEVEL, first, 1.0), (SPREAD, second / 2, 0.5)):
            tests = [(*_test(trend * terms, variance, data), share) for trend, share in trends]
            if tests:
                size, p, share = min(tests, key=lambda test: test[1] / test[2])
                rows[kind, along] = size, min(p / share, 1.0)
    rows[SKEW, ""], rows[TAILS, ""] = _test(third, 6.0, data), _test(fourth, 24.0, data)
    index = pd.MultiIndex.from_tuples(list(rows), names=["kind", "along"])
    table = pd.DataFrame(list(rows.values()), index, ["size", "p"])
    material = abs(table["size"]) > [_MATERIAL[kind] for kind, _ in rows]
    table["flagged"] = material & (table.p * len(table) < _FALSE_ALARMS)
    known = data.covariates
    covariates = {
        name: groupings[name] for name in (*known.numbers, *known.labels) if name in groupings
    }
    covariates |= {name: groupings[f"mean of {name}"] for name in known.curves}
    median = groupings.get(MEDIAN, 0 * first)
    if (found := clearest_product(first, median, covariates, joined, data.weights)) is None:
        return table, None
    pair, views, tried = found
    size, p = min((_test(view * first, 1.0, data) for view in views), key=lambda test: test[1])
    flagged = abs(size) > _MATERIAL[LEVEL] and p * tried < _FALSE_PAIRS
    index = pd.MultiIndex.from_tuples([(INTERACTION, ":".join(pair))], names=index.names)
    return pd.concat(
        [table, pd.DataFrame([[size, min(p * tried, 1.0), flagged]], index, table.columns)]
    ), pair


def clearest_stretch(
    under: Array, at: Array, groupings: Mapping[str, Array], weights: Array
) -> tuple[str, float, float, float] | None:
    """A number, and a stretch of it in which responses spread far more or less than fitted.

    The last entry is the ratio of the two spreads. A trend over the whole range would miss that.
    """
    squares, found = np.mean(_scores(under, at, weights) ** 2, axis=1), []
    total, numbers = weights.sum(), {k: v for k, v in groupings.items() if v.dtype != object}
    spans = [(a / n, (a + 2) / n) for n in _HALF_STRETCHES for a in range(n - 1)]
    for along, values in numbers.items():
        for low, high in weighted_quantile(values, weights, np.array(spans)):
            rows = (values >= low) & (values <= high)
            if (count := weights[rows].sum()) >= _LEAST_STRETCH and count < total:
                ratio = weights[rows] @ squares[rows] / count
                p = 2 * min(
                    special.chdtr(count, count * ratio), special.chdtrc(count, count * ratio)
                )
                found.append((p, along, values[rows].min(), values[rows].max(), ratio**0.5))
    clear = [
        own
        for own in found
        if own[0] * len(found) < _FALSE_STRETCHES and abs(np.log(own[4])) > _WIDE
    ]
    return min(clear, key=lambda own: (own[1] == MEDIAN, own[0]))[1:] if clear else None


def _scores(under: Array, at: Array, weights: Array) -> Array:
    """Standardised, at several points of each response's step."""
    steps, shares = (np.arange(_STEP_POINTS) + 0.5) / _STEP_POINTS, weights / weights.sum()
    scores = ndtri(under[:, None] + np.outer(at - under, steps)).clip(-_WIDEST_SCORE, _WIDEST_SCORE)
    scores -= shares @ scores.mean(axis=1)
    return scores / (np.sqrt(shares @ np.mean(scores**2, axis=1)) + 1e-300)


def _trends(values: Array, shares: Array) -> list[tuple[Array, float]]:
    """Contrasts of unit variance, each with its share of the false alarms.

    They set a label against the rest, or are polynomials in the ranks.
    """
    distinct, place = np.unique(values, return_inverse=True)
    if values.dtype == object or len(distinct) <= 2:
        columns = [(place == label) * 1.0 for label in range(len(distinct))][len(distinct) <= 2 :]
        parts = np.ones(len(columns))
    else:
        ranks, parts = 2 * mid_ranks(values, shares)[1][place] - 1, _BY_DEGREE[: len(distinct) - 1]
        columns = [special.eval_legendre(1 + degree, ranks) for degree in range(len(parts))]
    centred = [column - shares @ column for column in columns]
    return [
        (column / deviation, part / parts.sum())
        for column, part in zip(centred, parts, strict=True)
        if (deviation := np.sqrt(shares @ column**2)) > 1e-9
    ]


def _test(terms: Array, variance: float, data: Observations) -> tuple[float, float]:
    """The mean of ``terms``, and its two-sided p. A right model gives each this ``variance``."""
    subjects = data.weights.sum()
    mean = data.weights @ terms / subjects
    # A few large terms, or clusters, can only make the mean less certain.
    total = max(subjects * variance, data.weights @ (terms - mean) ** 2)
    if data.clusters:
        total = max(total, clustered_squares(data.weights * (terms - mean), data.clusters.values()))
    return float(mean), float(2 * ndtr(-abs(mean) * subjects / np.sqrt(total)))
