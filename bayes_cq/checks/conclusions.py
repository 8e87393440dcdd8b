"""What a sensitivity study watches, and when it says that a conclusion would change.

Refits and power-scaling both end here, so that they judge the same things by the same standard.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.covariates import Covariates
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import rank_band
from bayes_cq.results.quantiles.distribution import quantile_values
from bayes_cq.results.quantiles.effect_priors import unit_effects
from bayes_cq.support.arrays import Array
from bayes_cq.support.wording import listing

# For the quantiles together: a typical shift in deviations beyond chance, and a factor in width.
_MOST_SHIFT, _MOST_WIDTH_FACTOR = 0.5, 4 / 3
# Likewise for any one effect, of which there are many to pass a limit by chance.
_MOST_EFFECT_SHIFT, _MOST_EFFECT_WIDTH_FACTOR = 1.0, 1.75
# A p that only edges across 5% is no change of verdict, and nor is a band that edges across zero.
_LEVELS, _SCORES = (0.05, 0.1), (1.96, 1.28)
_NORMAL_WIDTH = 3.29


@dataclass(frozen=True)
class Answers:
    """Some rows' quantiles, and then each covariate's effect on those quantiles."""

    names: Array
    estimate: Array
    #: Of the 90% bands.
    width: Array
    p_null: pd.Series | None = None

    @classmethod
    def of(cls, names: Array, values: Array, p_null: pd.Series | None = None) -> "Answers":
        lower, upper = rank_band(values[:, 1:], 0.9, "pointwise")
        return cls(names, values[:, 0], upper - lower + 1e-300, p_null)


def watched(state: FitState, rows: Covariates, tau: Array) -> tuple[Array, Array]:
    """The names of the `Answers`, and the estimate and the draws of each."""
    # Counts are read between their steps, where a slight move would pass for a whole one.
    quantiles = quantile_values(
        replace(state, design=state.design.between_steps), rows, "observed", tau
    )
    parts = {f"quantile {level:g}": quantiles[:, at] for at, level in enumerate(tau)}
    parts |= {f"effect {effect}": own for effect, own in unit_effects(state, tau).items()}
    return np.repeat(list(parts), [*map(len, parts.values())]), np.vstack([*parts.values()])


def compared(first: Answers, other: Answers) -> dict[str, Any]:
    """One row of a study's table."""
    is_quantile = np.char.startswith(first.names, "quantile")
    moves = other.estimate - first.estimate
    width, other_width = first.width[is_quantile], other.width[is_quantile]
    # On a point mass a quantile can have no posterior spread at all.
    shift = moves[is_quantile] * _NORMAL_WIDTH / np.maximum(width, 0.5 * width.mean())
    ratio = other_width.mean() / width.mean()

    scores = [_NORMAL_WIDTH * abs(own.estimate) / own.width for own in (first, other)]
    changed = (np.maximum(*scores) > _SCORES[0]) & (np.minimum(*scores) < _SCORES[1])
    changed |= _NORMAL_WIDTH * abs(moves) > _MOST_EFFECT_SHIFT * np.maximum(
        first.width, other.width
    )
    changed |= abs(np.log(other.width / first.width)) > np.log(_MOST_EFFECT_WIDTH_FACTOR)
    effects = dict.fromkeys(n.removeprefix("effect ") for n in first.names[changed & ~is_quantile])
    tests: Any = []
    if first.p_null is not None and other.p_null is not None:
        both = pd.concat([first.p_null, other.p_null], axis=1, join="inner")[1:]
        tests = both.index[(both.min(axis=1) <= _LEVELS[0]) & (both.max(axis=1) > _LEVELS[1])]
    line = {
        "shift": np.sqrt(np.mean(shift**2)),
        "largest_shift": np.abs(shift).max(),
        # As in Hausman's test: sound fits of unequal precision differ this much by chance.
        "shift_limit": _MOST_SHIFT + np.sqrt(abs(ratio**2 - 1)),
        "width_ratio": ratio,
        "changed_tests": ", ".join(tests),
        "changed_effects": ", ".join(effects),
    }
    return line | {"sensitive": any(changes(line))}


def changes(line: Any) -> Iterator[str]:
    """Those in a row of `compared`, in words."""
    if line["shift"] > line["shift_limit"]:
        yield f"quantiles typically move by {line['shift']:.1f} posterior standard deviations"
    if abs(np.log(line["width_ratio"])) > np.log(_MOST_WIDTH_FACTOR):
        yield f"bands are {line['width_ratio']:.2f} times as wide"
    if line["changed_tests"]:
        yield f"the test of {line['changed_tests']} changes its verdict"
    if line["changed_effects"]:
        yield f"the conclusion about {listing(line['changed_effects'].split(', '))} changes"


def verdict(table: pd.DataFrame, counts: Array) -> str:
    """``counts`` marks the variations that bear on it. The others are only reported."""
    said = np.array(
        [f"With {name}, {' and '.join(changes(row))}." for name, row in table.iterrows()]
    )
    if table.sensitive[counts].any():
        sentences = ["The results are sensitive. Justify these choices, or report both."]
        sentences += list(said[counts & table.sensitive])
    else:
        what = "variations" if counts.all() else "priors"
        sentences = [
            f"The results are not sensitive to any of {counts.sum()} {what}: quantiles typically "
            f"move by at most {table['shift'][counts].max():.2f} posterior standard deviations, "
            "and no conclusion about an effect changes."
        ]
    if others := list(said[~counts & table.sensitive]):
        sentences += ["These settings, which are not priors, make a difference.", *others]
    return "\n".join(sentences)
