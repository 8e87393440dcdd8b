"""Load the data that a study file names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq import simulate
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.row_options import COLUMN_OPTIONS, names_of_columns
from bayes_cq.data.tables.columns import find_column
from bayes_cq.simulate.farms import DAY_START, heat_of, true_change, true_intake
from bayes_cq.studies import datasets
from bayes_cq.studies.files import Files
from bayes_cq.studies.sows import sow_days
from bayes_cq.studies.study_file import StudyFile
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError

#: Given a response's name, scenarios, their curves and τ: the true quantiles, if they are known.
Truth = Callable[[str, pd.DataFrame, Mapping[str, Curves], Array], Array | None]

#: The keys of ``[data]`` that name files.
FILE_KEYS = frozenset({"path", "log", "curves"})


@dataclass(frozen=True)
class Loaded:
    table: pd.DataFrame
    curves: Mapping[str, Curves] = field(default_factory=dict)
    #: What every report must say of these data.
    note: str | None = None
    truth: Truth | None = None
    #: Whether a response is, by its definition, absent from some rows.
    partial_response: bool = False


def load_data(study: StudyFile) -> Loaded:
    settings = {k: v for k, v in study.data.items() if k not in ("source", "units", "by", "groups")}
    for key in FILE_KEYS.intersection(settings):
        settings[key] = study.folder / Path(settings[key]).expanduser()
    source = study.data["source"]
    if source == "file":
        loaded = _from_files(study, settings)
    elif source == "sows":
        loaded = _sows(settings)
    elif source == "paper":
        synthetic = simulate.paper(**{"seed": 0, **settings})
        loaded = Loaded(synthetic.data, note=synthetic.description)
    else:
        loaded = Loaded(getattr(datasets, source)())
    loaded.table.attrs["units"] = {
        **loaded.table.attrs.get("units", {}),
        **study.data.get("units", {}),
    }
    return loaded


def _from_files(study: StudyFile, settings: dict[str, Any]) -> Loaded:
    if "path" not in settings:
        raise OptionError("The study needs its data. Set path under [data], or pass --data.")
    formulas = [model._parsed for model in study.models]
    scalars = [name for f in formulas for name in (*f.response_names, *f.scalar_names)]
    others = [
        *names_of_columns(map(study.fit.get, COLUMN_OPTIONS)),
        study.data.get("by"),
    ]
    curves = dict.fromkeys(name for formula in formulas for name in formula.curve_names)
    return Loaded(*Files(**settings).subjects([*scalars, *others], curves))


def _sows(settings: dict[str, Any]) -> Loaded:
    seed, settings = settings.pop("seed", 0), {"day_start": DAY_START, **settings}
    dependent = settings.pop("dependent", False)
    if ("path" in settings) != ("log" in settings):
        raise OptionError("A farm's own data need both path, the intakes, and log, the climate.")
    if "path" in settings:
        files = Files(**settings)
        return Loaded(*sow_days(*files.tables(), **files.timing), partial_response=True)
    farm = simulate.farm(seed=seed, dependent=dependent)
    table, curves = sow_days(farm.intakes, farm.log, day_start=settings["day_start"])
    note = "Synthetic: no animal was measured, and the effects are invented."
    truth = partial(_farm_truth, dependent) if settings["day_start"] == DAY_START else None
    return Loaded(table, curves, note, truth, True)


def _farm_truth(
    dependent: bool, response: str, rows: pd.DataFrame, curves: Mapping[str, Curves], tau: Array
) -> Array | None:
    """Each kind of farm has a closed form for one response."""
    known, truth = ("intake", true_intake) if dependent else ("change", true_change)
    names = ("lactation_day", "young", "humidity")
    if response != known or "temp" not in curves or not set(names) <= set(rows):
        return None
    day, young, humidity = (find_column(rows, name).to_numpy(dtype=float) for name in names)
    heat = heat_of(curves["temp"].values, curves["temp"].grid)
    return np.column_stack([truth(day, young, humidity, heat, level) for level in tau])
