"""Turn the dataclasses of a fit into JSON plus named arrays, and back.

Only classes marked with `stored` can be rebuilt, so a file never runs code. A class's tag and
field names are part of the file format: see docs/architecture.md before changing one. Give it
C-ordered arrays, as loading does, since BLAS may round differently for another layout.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayes_cq.support.arrays import Array

T = TypeVar("T")

_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}
_RETIRED: dict[type, tuple[str, ...]] = {}


def stored(tag: str, retired: tuple[str, ...] = ()) -> Callable[[type[T]], type[T]]:
    """Allow a dataclass in saved fits, under a ``tag`` that outlives its name.

    ``retired`` names fields that older files have, and that nothing needs now.
    """

    def register(cls: type[T]) -> type[T]:
        _CLASSES[tag], _TAGS[cls], _RETIRED[cls] = cls, tag, retired
        return cls

    return register


def _field_names(cls: type) -> dict[str, str]:
    """Each field's attribute name, by its name in files. ``stored_as`` outlives a rename."""
    fields = (field for field in dataclasses.fields(cls) if field.init)
    return {f.metadata.get("stored_as", f.name.lstrip("_")): f.name for f in fields}


def encode(value: Any, path: str, arrays: dict[str, Array]) -> Any:
    """Return ``value`` as JSON data, and move its arrays into ``arrays`` under their paths."""
    if type(value) in _TAGS:
        fields = {
            key: encode(getattr(value, name), f"{path}.{key}", arrays)
            for key, name in _field_names(type(value)).items()
        }
        return {"record": _TAGS[type(value)], "fields": fields}
    if isinstance(value, np.ndarray):
        return _encode_array(value, path, arrays)
    if isinstance(value, Mapping):
        # Keys are users' text, so they stay out of variable names.
        items = enumerate(value.items())
        return {"mapping": {key: encode(item, f"{path}.{i}", arrays) for i, (key, item) in items}}
    if isinstance(value, tuple | list):
        return [encode(item, f"{path}.{i}", arrays) for i, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _encode_array(array: Array, path: str, arrays: dict[str, Array]) -> dict[str, Any]:
    if array.dtype.kind in "OU":
        codes, texts = pd.factorize(np.array([str(item) for item in array], dtype=object))
        arrays[path] = codes
        return {"array": path, "texts": list(texts)}
    if array.dtype.kind in "bmM":
        arrays[path] = array.astype(np.int8 if array.dtype.kind == "b" else np.int64)
        return {"array": path, "dtype": str(array.dtype)}
    arrays[path] = array
    return {"array": path}


def decode(data: Any, arrays: Mapping[str, Array]) -> Any:
    """Rebuild what `encode` took apart."""
    if isinstance(data, list):
        return tuple(decode(item, arrays) for item in data)
    if not isinstance(data, dict):
        return data
    if "mapping" in data:
        return {key: decode(item, arrays) for key, item in data["mapping"].items()}
    if "record" in data:
        cls = _CLASSES[data["record"]]
        names = _field_names(cls)
        kept = {key: item for key, item in data["fields"].items() if key not in _RETIRED[cls]}
        return cls(**{names[key]: decode(item, arrays) for key, item in kept.items()})
    array = arrays[data["array"]]
    if "texts" in data:
        return np.array(data["texts"], dtype=object)[array]
    return array.astype(data["dtype"]) if "dtype" in data else array
