"""The paper's sow analysis: from a farm's raw files to a row for each sow and day."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.matching import curves_of_rows
from bayes_cq.data.tables import columns
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.numbers import read_numbers
from bayes_cq.support.errors import DataError

UNITS = {
    "intake": "kg/day",
    "change": "kg/day",
    "stress": "per day",
    "humidity": "%",
    "temp": "°C",
    "t": "h",
}


def sow_days(
    intakes: pd.DataFrame, log: pd.DataFrame, **timing: Any
) -> tuple[pd.DataFrame, dict[str, Curves]]:
    """Both responses, the covariates, and the temperature curves by room and date.

    ``change`` needs a record on the day before. ``stress`` is the change since the last record,
    divided by the gap in days and by the sow's mean intake trimmed 20% at each end.
    """
    from scipy.stats import trim_mean

    numbers = {
        n: read_numbers(columns.find_column(intakes, n))
        for n in ("parity", "lactation_day", "intake")
    }
    labels = {name: columns.find_column(intakes, name) for name in ("sow", "room", "date")}
    table = pd.DataFrame(labels | numbers, intakes.index)
    # An empty intake is a day with no record, like an absent row.
    table = table[table.intake.notna()].sort_values("lactation_day", kind="stable")
    if (
        faulty := table.isna().any(axis=1) | table.duplicated(["sow", "lactation_day"], keep=False)
    ).any():
        raise DataError(
            f"The intakes have an empty cell, or the same sow and lactation_day twice, in "
            f"{name_rows(table.index[faulty])}. Correct those records."
        )
    by_sow = table.groupby("sow")
    gap, step = by_sow.lactation_day.diff(), by_sow.intake.diff()
    usual = by_sow.intake.transform(lambda intake: trim_mean(intake, 0.2))
    table = table.assign(
        change=step.where(gap == 1),
        stress=step / gap / usual,
        young=(table.parity == 1).astype(int),
    )

    temp, damp = (
        Curves.from_long(log, "room", "time", name, day="date", **timing)
        for name in ("temp", "humidity")
    )
    readings = curves_of_rows(table, "humidity", {"humidity": damp}, report_unused=False).values
    table["humidity"] = np.ma.masked_invalid(readings).mean(axis=1).filled(np.nan)
    table.attrs["units"] = UNITS
    return table.sort_index(), {"temp": temp}
