"""What the statistical packages' readers share: labelled values, labelled columns, and text."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import pandas as pd

from bayes_cq.data.tables.spelling import is_unit
from bayes_cq.support.errors import FileError
from bayes_cq.support.wording import listing


@dataclass(frozen=True)
class Request:
    """A file's name and the options that bear on it; and what its reader has to announce."""

    name: str
    encoding: str | None
    sheet: str | None
    notes: list[str] = field(default_factory=list)

    def decoded(self, text: bytes, declared: str | None) -> str:
        for encoding in filter(None, (declared, "utf-8")):
            with suppress(UnicodeDecodeError, LookupError):
                return text.decode(encoding)
        if (note := "text is read as cp1252; if that is wrong, set encoding") not in self.notes:
            self.notes.append(note)
        with suppress(UnicodeDecodeError):
            return text.decode("cp1252")
        return text.decode("latin-1")


def extra(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise FileError(
            f"Reading this file needs {module}: install bayes-cq with its stats extra."
        ) from None


def with_value_labels(
    column: pd.Series, labels: Mapping[Any, str], request: Request, ordered: bool
) -> pd.Series:
    """A category if every value seen has a label. One label, as on a top code, makes none."""
    seen = sorted(column.dropna().unique()) if labels else []
    named = [value for value in seen if value in labels]
    if not named:
        return column
    if len(named) < len(seen) and column.dtype.kind in "iuf":
        pairs = listing(f"{value:g} = {labels[value]}" for value in named)
        request.notes.append(
            f"{column.name!r} is read as numbers, since only some have a label: {pairs} (set na "
            "for any that mean missing)"
        )
        return column
    names = {value: labels.get(value, value) for value in seen}
    levels = list(dict.fromkeys(names.values()))
    return column.map(names).astype(
        pd.CategoricalDtype(levels if ordered else sorted(levels), ordered)
    )


def described(
    table: pd.DataFrame, labels: Mapping[str, Any], units: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """With labels and units in its ``attrs``. A label may end in a unit in brackets."""
    found: dict[str, dict[str, str]] = {"labels": {}, "units": dict(units or {})}
    for name, label in labels.items():
        label = label.strip() if isinstance(label, str) else ""
        if (parts := re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]", label)) and is_unit(parts[2]):
            label = parts[1]
            found["units"].setdefault(name, parts[2])
        if label and label != name:
            found["labels"][name] = label
    table.attrs |= {key: value for key, value in found.items() if value}
    return table
