"""Look for errors that follow each other, which a fit to independent rows takes for information."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from bayes_cq.data.observations import Observations
from bayes_cq.data.tables.times import DAYS
from bayes_cq.support.arrays import Array

_FALSE_ALARMS = 0.005
# A correlation of this size between neighbours makes the band of a slow effect a sixth too narrow.
_MATERIAL = 0.15


def dependence_findings(data: Observations, scores: Array) -> Iterator[str]:
    """In the rows' `normal_scores`: along each date, or else in the rows' order."""
    numbers = data.covariates.numbers
    orders = {
        name: np.argsort(values, kind="stable")
        for name, values in numbers.items()
        if data.units.get(name) == DAYS
    }
    steps = np.diff(data.response)
    # In a table that is sorted by its response, at least within groups, neighbours must be alike.
    if (
        min(np.mean(steps > 0), np.mean(steps < 0)) > 0.15
        and (data.weights == data.weights[0]).all()
    ):
        orders[""] = np.arange(len(scores))
    for name, order in orders.items():
        size = scores[order[1:]] @ scores[order[:-1]] / (scores @ scores + 1e-300)
        if size > _MATERIAL and ndtr(-size * len(scores) ** 0.5) * len(orders) < _FALSE_ALARMS:
            rising = [name] if name else [n for n, x in numbers.items() if (np.diff(x) > 0).all()]
            argument = f'time="{rising[0]}"' if rising else "time= with the column of their times"
            where = f"in {name}" if name else "in the table"
            yield (
                f"The errors of rows that are neighbours {where} have a correlation of {size:.2f}, "
                "so the bands are too narrow. If the rows follow each other in time, set "
                f"{argument}; if they come in groups, set cluster=."
            )
            return
