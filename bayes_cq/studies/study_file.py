"""Read a study file, and name any key that does not belong in it."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bayes_cq.api.model import Model
from bayes_cq.data.tables.decoding import decode_text
from bayes_cq.specification.effect_prior import Normal
from bayes_cq.specification.grid import Grid
from bayes_cq.specification.hyperpriors import Exponential, Gamma, HalfStudentT
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.errors import FileError, OptionError
from bayes_cq.support.wording import suggestion

FORMAT_VERSION = 1

_NUMBER = (int, float)
_SPELLING = {
    "encoding": str,
    "separator": str,
    "decimal": str,
    "sheet": str,
    "log_sheet": str,
    "na": list,
}
_TIMING = {"day_start": _NUMBER, "tz": str, "dayfirst": bool, "repeats": str}
_FILES = {"path": str, "log": str, **_SPELLING, **_TIMING}
_EVERY_SOURCE = {"source": str, "units": dict, "by": str, "groups": list}
_SOURCES: dict[str, dict[str, Any]] = {
    "file": {
        **_FILES,
        "id": (str, list),
        "time": (str, list),
        "day": str,
        "window_end": str,
        "window_length": int,
        "aggregate": dict,
        "curves": str,
        "curve": dict,
        "header": int,
        **dict.fromkeys(("transpose", "row_names", "keep_rows"), bool),
    },
    "sows": {**_FILES, "seed": int, "dependent": bool},
    "electricity": {},
    "meats": {},
    "paper": {"case": str, "n": int, "snr": _NUMBER, "design": str, "seed": int},
}
_SECTIONS: dict[str, dict[str, Any]] = {
    "model": {
        "formula": (str, list),
        "grid": (str, list, dict),
        "learning_rate": (str, *_NUMBER),
        "y_penalty": str,
        "link": str,
        "likelihood": str,
        "bounds": list,
        "spread": str,
        "tails": str,
        "shape": str,
        "paper": bool,
    },
    "prior": {
        **dict.fromkeys(("hyperprior", "terms", "spread", "shape", "effects"), dict),
        "unpenalized_scale": _NUMBER,
        "select": bool,
        "shrink": (str, bool),
    },
    "fit": {
        **dict.fromkeys(("method", "weights", "weight_type", "missing", "sampler"), str),
        "cluster": (str, list),
        **dict.fromkeys(("censored", "upper", "event", "entry", "time", "series"), str),
        **dict.fromkeys(("seed", "draws", "tune", "chains", "cores"), int),
        "target_accept": _NUMBER,
    },
    "quantiles": {
        "tau": (list, *_NUMBER),
        "level": _NUMBER,
        "band": str,
        "target": str,
        "missing": str,
    },
}
_FAMILIES = {"half-student-t": HalfStudentT, "exponential": Exponential, "gamma": Gamma}
_KINDS = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}


@dataclass(frozen=True)
class StudyFile:
    title: str
    folder: Path
    data: dict[str, Any]
    models: list[Model]
    fit: dict[str, Any]
    quantiles: dict[str, Any]
    scenarios: dict[str, Any]


def read_study_file(path: Path) -> StudyFile:
    try:
        content = tomllib.loads(_text(path))
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except tomllib.TOMLDecodeError as error:
        raise FileError(f"{path} is not valid TOML: {error}.") from None
    if isinstance(version := content.get("format", 1), int) and version > FORMAT_VERSION:
        raise FileError(f"{path} has format {version}, which needs a newer bayes_cq. Upgrade it.")
    sections = dict.fromkeys(("data", "scenarios", *_SECTIONS), dict)
    _check_keys("The study file", content, {"format": int, "title": str, **sections})
    for name, keys in _SECTIONS.items():
        _check_keys(f"[{name}]", content.setdefault(name, {}), keys)
    data = {"source": "file", **content.get("data", {})}
    check_choice("source", data["source"], _SOURCES)
    _check_keys(
        f"[data] with source {data['source']!r}", data, _EVERY_SOURCE | _SOURCES[data["source"]]
    )
    return StudyFile(
        content.get("title", path.stem),
        path.parent,
        data,
        _models(content["model"], content["prior"]),
        {"seed": 0, **content["fit"]},
        {"tau": [0.1, 0.25, 0.5, 0.75, 0.9], **content["quantiles"]},
        content.get("scenarios", {}),
    )


def _text(path: Path) -> str:
    try:
        text = decode_text(path.read_bytes(), None, str(path))
    except FileError as error:
        # Its advice is for tables, which have an option that a study file cannot have.
        raise FileError(
            f"{str(error).rsplit('. ', 1)[0].rstrip('.')}. Save the study file as UTF-8."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _check_keys(where: str, table: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    for key, value in table.items():
        if key not in known:
            raise OptionError(f"{where} has the unknown key {key!r}. {suggestion(key, known)}")
        kinds = known[key] if isinstance(known[key], tuple) else (known[key],)
        if kinds != (object,) and type(value) not in kinds:
            wanted = " or ".join(
                _KINDS[kind] for kind in kinds if kind is not int or float not in kinds
            )
            raise OptionError(f"In {where}, {key} must be {wanted}; got {value!r}.")


def _record(where: str, kind: Any, table: Mapping[str, Any]) -> Any:
    _check_keys(where, table, {field.name: object for field in fields(kind)})
    return kind(**table)


def _hyperprior(table: Any) -> Any:
    if not isinstance(table, dict):
        raise OptionError(
            'A hyperprior must be a table, as in { family = "exponential", scale = 1 }.'
        )
    parameters = dict(table)
    family = parameters.pop("family", "half-student-t")
    check_choice("family", family, _FAMILIES)
    return _record(f"The {family} hyperprior", _FAMILIES[family], parameters)


def _effect(table: Any) -> Any:
    if not isinstance(table, dict):
        raise OptionError("An effect's prior must be a table, as in { mean = 0.3, sd = 0.1 }.")
    if table and all(isinstance(entry, dict) for entry in table.values()):
        return {level: _effect(entry) for level, entry in table.items()}
    return _record("An effect's prior", Normal, table)


def _models(model: dict[str, Any], prior: dict[str, Any]) -> list[Model]:
    if not (formulas := model.pop("formula", None)):
        raise OptionError("The study file needs a formula, under [model].")
    if isinstance(model.get("grid"), dict):
        model["grid"] = _record("The grid", Grid, model["grid"])
    if prior:
        for key in {"hyperprior", "spread", "shape"}.intersection(prior):
            prior[key] = _hyperprior(prior[key])
        prior["terms"] = {label: _hyperprior(h) for label, h in prior.get("terms", {}).items()}
        prior["effects"] = {name: _effect(x) for name, x in prior.get("effects", {}).items()}
        model["prior"] = Prior(**prior)
    make: Any = Model.paper if model.pop("paper", False) else Model
    return [
        make(formula, **model)
        for formula in ([formulas] if isinstance(formulas, str) else formulas)
    ]
