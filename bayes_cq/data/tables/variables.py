"""What the statistical packages' readers share: labelled values, labelled columns, and text."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import pandas as pd

from bayes_cq.data.tables.columns import label_text, matching_columns
from bayes_cq.data.tables.spelling import is_unit
from bayes_cq.support.errors import FileError
from bayes_cq.support.wording import listing, suggestion

#: The key in a table's ``attrs`` for how its file held some columns: by name, the pairs of a code
#: and its label, or `SECONDS` for times. Fits may have been trained on either form.
STORED, SECONDS = "stored", "seconds"


@dataclass(frozen=True)
class Request:
    """A file's name and the options that bear on it; and what its reader has to announce."""

    name: str
    encoding: str | None
    sheet: str | None
    notes: list[str] = field(default_factory=list)
    #: What becomes the table's ``attrs[STORED]``.
    stored: dict[str, Any] = field(default_factory=dict)

    def chosen(self, what: str, names: Collection[str]) -> str:
        """The one of a file's tables that is meant."""
        if len(names) == 1:
            return next(iter(names))
        if self.sheet is None or self.sheet not in names:
            advice = suggestion(self.sheet, names) if self.sheet else ""
            raise FileError(
                f"{self.name} holds the {what} {listing(names)}. Choose one with the sheet "
                f"option. {advice}".strip()
            )
        return self.sheet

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
    column: pd.Series, labels: Mapping[Any, str], request: Request, ordered: bool = False
) -> pd.Series:
    """A category if every value seen has a label. One label, as on a top code, makes none.

    Labels alone imply no order, since regions and "Don't know" have codes too.
    """
    seen = sorted(column.dropna().unique()) if labels else []
    named = [value for value in seen if value in labels]
    if not named:
        return column
    if column.dtype.kind in "iuf":
        request.stored[str(column.name)] = [[float(value), labels[value]] for value in named]
    if len(named) < len(seen) and column.dtype.kind in "iuf":
        pairs = listing(f"{value:g} = {labels[value]}" for value in named)
        request.notes.append(
            f"{column.name!r} is read as numbers, since only some have a label: {pairs} (set na "
            "for any that mean missing)"
        )
        return column
    names = {value: labels.get(value, value) for value in seen}
    levels = list(dict.fromkeys(names.values()))
    return column.map(names).astype(pd.CategoricalDtype(levels, ordered))


def as_trained(
    table: pd.DataFrame, numbers: Collection[str], levels: Mapping[str, Any]
) -> pd.DataFrame:
    """With codes or labels, whichever a fit with these ``numbers`` and ``levels`` was given."""
    stored, changed = table.attrs.get(STORED, {}), {}
    for name in (*numbers, *levels):
        if len(places := matching_columns(table, name)) != 1:
            continue
        column = table.iloc[:, places[0]]
        held, is_number = stored.get(column.name), column.dtype.kind in "iuf"
        if held == SECONDS and name in numbers and column.dtype.kind in "mM":
            start = (
                pd.Timestamp(0, tz=column.dt.tz) if column.dtype.kind == "M" else pd.Timedelta(0)
            )
            changed[column.name] = (column - start).dt.total_seconds()
        elif isinstance(held, list):
            known = set(levels.get(name, ()))
            has_labels = any(label_text(label) in known for _, label in held)
            if is_number and has_labels:
                changed[column.name] = column.astype(object).replace(dict(held))
            elif (
                not is_number and not has_labels and len({label for _, label in held}) == len(held)
            ):
                codes = {label: code for code, label in held}
                changed[column.name] = column.astype(object).replace(codes).infer_objects()
    return table.assign(**changed) if changed else table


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
