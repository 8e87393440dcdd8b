"""What the dot in ``y ~ .`` stands for: a term for each column or curve that nothing else uses."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

import pandas as pd

from bayes_cq.data.tables.columns import matching_columns
from bayes_cq.data.tables.curve_names import bare_columns, curve_columns
from bayes_cq.specification.formula import Formula
from bayes_cq.specification.parsing import as_written
from bayes_cq.support.errors import FormulaError

# Fewer columns than this, such as dose_1 to dose_3, are separate covariates.
_LEAST_READINGS = 10


def terms_for_dot(
    formula: Formula, table: pd.DataFrame, curves: Iterable[str], used: Collection[str]
) -> list[str]:
    """Columns named ``<name>_<time>`` are one curve, and so is each of ``curves``."""
    labels = [str(label) for label in table.columns]
    stems = Counter(m[1] for label in labels if (m := re.fullmatch(r"(.+)_-?[\d.:]+", label)))
    found = [stem for stem, count in stems.items() if count >= _LEAST_READINGS]
    found = list(dict.fromkeys([*formula.curve_names, *found, *curves]))
    taken = {place for name in used for place in matching_columns(table, name)}
    taken |= {int(place) for name in found for place in curve_columns(labels, name).places}
    bare = bare_columns(table.columns, taken).places
    if isinstance(table.columns[0], str) and len(bare) >= _LEAST_READINGS:
        if not formula.curve_names:
            raise FormulaError(
                f"{len(bare)} columns are named by numbers, like a curve's. Name that curve "
                "beside the dot, as in 'y ~ . + ff(w)'."
            )
        taken |= set(bare)
    scalars = [as_written(label) for place, label in enumerate(labels) if place not in taken]
    return scalars + [f"ff({as_written(name)})" for name in found if name not in used]
