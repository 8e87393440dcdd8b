"""R's data frames, from the tree that rdata parses.

rdata's own conversion loses dates, time zones, labels and repeated names, and refuses a matrix.
"""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.tables.variables import SECONDS, Request, described, extra, with_value_labels
from bayes_cq.support.errors import FileError

# The bit of a string's flags that marks each encoding.
_MARKED = {8: "utf-8", 4: "latin-1"}
_NULLABLE = {"LGL": "boolean", "INT": "Int32", "STR": "string"}
_LEAST_CURVE_POINTS = 4


def read_r(file: io.BytesIO, request: Request) -> pd.DataFrame:
    with warnings.catch_warnings():
        # It remarks on the missing file extension.
        warnings.simplefilter("ignore")
        parsed = extra("rdata").parser.parse_data(file.getvalue())
    tree, root = _Tree(request, request.encoding or parsed.extra.encoding), parsed.object
    objects = tree.pairs(root) if root.info.type.name == "LIST" else {"": root}
    if len(objects) == 1 and not tree.is_frame(only := next(iter(objects.values()))):
        objects = dict(tree.items(only)) if only.info.type.name == "VEC" else objects
    frames = {name: node for name, node in objects.items() if tree.is_frame(node)}
    if not frames:
        raise FileError(f"{request.name} holds no data frame. Save one, with saveRDS.")
    columns = list(tree.columns("", frames[request.chosen("data frames", frames)]))
    table = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    return described(table, tree.labels, tree.units)


class _Tree:
    def __init__(self, request: Request, encoding: str | None) -> None:
        self.request, self.encoding = request, encoding
        self.labels: dict[str, str] = {}
        self.units: dict[str, str] = {}

    def text(self, node: Any) -> str | None:
        marked = next((name for bit, name in _MARKED.items() if node.info.gp & bit), self.encoding)
        return None if node.value is None else self.request.decoded(node.value, marked)

    def pairs(self, node: Any) -> dict[str, Any]:
        """A pair list, as a file's objects and an object's attributes are."""
        found = {}
        while node is not None and node.info.type.name == "LIST":
            name = self.text((node.tag.referenced_object or node.tag).value)
            found[name or ""], node = node.value
        return found

    def values(self, node: Any) -> Any:
        """Of a vector. One that is absent has none."""
        if node is None or node.value is None:
            return []
        if node.info.type.name == "VEC":
            return [self.values(part) for part in node.value]
        return list(map(self.text, node.value)) if node.info.type.name == "STR" else node.value

    def attribute(self, node: Any, name: str) -> Any:
        return self.values(self.pairs(node.attributes).get(name))

    def is_frame(self, node: Any) -> bool:
        return node.info.type.name == "VEC" and "data.frame" in self.attribute(node, "class")

    def items(self, node: Any) -> Iterator[tuple[str, Any]]:
        names = self.attribute(node, "names") or [None] * len(node.value)
        for place, (name, part) in enumerate(zip(names, node.value, strict=True), 1):
            yield name or f"V{place}", part

    def columns(self, name: str, node: Any) -> Iterator[pd.Series]:
        """A frame's, a matrix's or a vector's."""
        if self.is_frame(node):
            for inner, part in self.items(node):
                yield from self.columns(f"{name}_{inner}" if name else inner, part)
            return
        for key, found in (("label", self.labels), ("units", self.units)):
            if len(words := self.attribute(node, key)) == 1 and isinstance(words[0], str):
                found[name] = words[0]
        column, shape = self.vector(name, node), self.attribute(node, "dim")
        if len(shape) < 2 or shape[0] == len(column):
            yield column
            return
        rows, headers = int(shape[0]), [*self.attribute(node, "dimnames"), [], []][1]
        for place, suffix in enumerate(_suffixes(headers, len(column) // rows)):
            part = column.iloc[place * rows : (place + 1) * rows]
            yield part.reset_index(drop=True).rename(f"{name}_{suffix}")

    def vector(self, name: str, node: Any) -> pd.Series:
        kind = node.info.type.name
        classes = self.attribute(node, "class")
        values = self.values(node)
        if "POSIXlt" in classes:
            seconds, minutes, hours, days, months, years = (pd.Series(part) for part in values[:6])
            day = pd.to_datetime({"year": years + 1900, "month": months + 1, "day": days})
            return (day + pd.to_timedelta(3600 * hours + 60 * minutes + seconds, "s")).rename(name)
        if "integer64" in classes:
            whole = pd.Series(values.view(np.int64), dtype="Int64", name=name)
            return whole.mask(whole == np.iinfo(np.int64).min)
        column = pd.Series(values, dtype=_NULLABLE.get(kind), name=name)
        if "factor" in classes:
            levels = self.attribute(node, "levels")
            known = list(dict.fromkeys(level for level in levels if level is not None))
            named = column.astype(object).map(dict(enumerate(levels, 1)))
            return named.astype(pd.CategoricalDtype(known, "ordered" in classes))
        if {"Date", "POSIXct", "hms"} & set(classes):
            seconds = column.astype(float) * (86_400 if "Date" in classes else 1)
            if "Date" not in classes:
                self.request.stored[name] = SECONDS
            return self.times(seconds, classes, self.attribute(node, "tzone"))
        if "labels" not in (attributes := self.pairs(node.attributes)):
            return column
        column = column.mask(column.isin(self.attribute(node, "na_values")))
        if len(ends := self.attribute(node, "na_range")):
            column = column.mask(column.between(*ends))
        codes = attributes["labels"]
        labels = dict(zip(self.values(codes), self.attribute(codes, "names"), strict=False))
        return with_value_labels(column, labels, self.request)

    def times(self, seconds: pd.Series, classes: list[str], zone: list[str]) -> pd.Series:
        # Whole microseconds reach further than pandas 2's nanoseconds, and lose no digit of R's.
        micro = (seconds.where(np.isfinite(seconds)) * 1e6).round().to_numpy()
        spans = np.where(np.isnan(micro), np.iinfo(np.int64).min, micro).astype(np.int64)
        unit = "m8[us]" if "hms" in classes else "M8[us]"
        found = pd.Series(spans.view(unit), name=seconds.name)
        if "POSIXct" not in classes:
            return found
        try:
            return found.dt.tz_localize("UTC").dt.tz_convert((zone or [""])[0] or "?")
        except (KeyError, ValueError):
            note = (
                f"{found.name!r} has no known time zone, so it is in UTC (set tz for local times)"
            )
            self.request.notes.append(note)
            return found.dt.tz_localize("UTC")


def _suffixes(headers: list[str], count: int) -> list[Any]:
    """What makes a matrix's columns a curve: the numbers in their names, or else their places."""
    numbers = [re.sub(r"^[^\W\d_]+[._ ]?(?=\d)", "", header or "") for header in headers]
    if len(set(numbers)) == count and all(re.match(r"-?\.?\d", number) for number in numbers):
        return numbers
    return headers if len(set(headers)) == count < _LEAST_CURVE_POINTS else [*range(1, count + 1)]
