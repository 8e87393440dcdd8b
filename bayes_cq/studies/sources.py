"""Load the data that a study file names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_cq import simulate
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.observations import COLUMN_OPTIONS
from bayes_cq.data.tables.columns import find_column
from bayes_cq.simulate.farms import DAY_START, true_change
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
        *map(study.fit.get, COLUMN_OPTIONS),
        study.data.get("by"),
    ]
    curves = dict.fromkeys(name for formula in formulas for name in formula.curve_names)
    return Loaded(*Files(**settings).subjects([*scalars, *others], curves))


def _sows(settings: dict[str, Any]) -> Loaded:
    seed, settings = settings.pop("seed", 0), {"day_start": DAY_START, **settings}
    if ("path" in settings) != ("log" in settings):
        raise OptionError("A farm's own data need both path, the intakes, and log, the climate.")
    if "path" in settings:
        files = Files(**settings)
        return Loaded(*sow_days(*files.tables(), **files.timing), partial_response=True)
    farm = simulate.farm(seed=seed)
    table, curves = sow_days(farm.intakes, farm.log, day_start=settings["day_start"])
    note = "Synthetic: no animal was measured, and the effects are invented."
    return Loaded(
        table, curves, note, _farm_truth if settings["day_start"] == DAY_START else None, True
    )


def _farm_truth(
    response: str, rows: pd.DataFrame, curves: Mapping[str, Curves], tau: Array
) -> Array | None:
    """The stress index divides by a mean over the whole lactation, so it has no closed form."""
    names = ("lactation_day", "young", "humidity")
    if response != "change" or "temp" not in curves or not set(names) <= set(rows):
        return None
    day, young, humidity = (find_column(rows, name).to_numpy(dtype=float) for name in names)
    return true_change(
        day, young, humidity, curves["temp"].values, curves["temp"].grid, tau[:, None]
    ).T
