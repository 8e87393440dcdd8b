"""Turn columns of text cells into numbers, where that is what they hold."""

import pandas as pd

from bayes_cq.data.tables.columns import MISSING_WORDS
from bayes_cq.support.errors import FileError

_SPACES = " \u00a0\u202f\u2009'\u2019"
_GROUP_MARKS = {".": "," + _SPACES, ",": "." + _SPACES}


def _pattern(decimal: str) -> str:
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{_GROUP_MARKS[decimal]}][0-9]{{3}})+)"
    return f"[-+\u2212]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"


def type_columns(text: pd.DataFrame, decimal: str | None, usual: str | None) -> pd.DataFrame:
    """``text`` with its missing cells emptied and its numeric columns converted.

    Without ``decimal``, each column's mark comes from its own cells, then from the other
    columns. ``usual`` is the mark that the file's separator suggests.
    """
    columns = [text.iloc[:, i] for i in range(text.shape[1])]
    columns = [column.mask(column.str.lower().isin(MISSING_WORDS)) for column in columns]
    readable = [{mark: c.str.fullmatch(_pattern(mark), na=False) for mark in ".,"} for c in columns]
    own_marks = [_evident_mark(found) for found in readable]
    evidence = set(own_marks) - {None}

    typed = {}
    for place, (column, found, own) in enumerate(zip(columns, readable, own_marks, strict=True)):
        mark = decimal or own or (next(iter(evidence)) if len(evidence) == 1 else None)
        if mark is None:
            marked = column[found["."] & column.str.contains("[.,]", na=False)]
            if len(marked) and not (usual and marked.str.contains(usual, regex=False).all()):
                raise FileError(
                    f"{marked.iloc[0]!r} in column {column.name!r}, line {marked.index[0]}, could "
                    "hold a decimal mark or a thousands mark. Set the decimal option to '.' or ','."
                )
            mark = usual or "."
        typed[place] = _convert(column, found[mark], mark)
    return pd.DataFrame(typed).set_axis(text.columns, axis=1)


def _evident_mark(readable: dict[str, pd.Series]) -> str | None:
    counts = {mark: int(found.sum()) for mark, found in readable.items()}
    return None if counts["."] == counts[","] else max(counts, key=lambda mark: counts[mark])


def _convert(column: pd.Series, readable: pd.Series, mark: str) -> pd.Series:
    present = column.dropna()
    if len(present) and present.str.lower().isin(["true", "false"]).all():
        return (
            column.str.lower()
            .map({"true": True, "false": False})
            .astype(bool if len(present) == len(column) else "boolean")
        )
    # Codes such as 007, and ids too long for a float, are labels.
    if readable.sum() < len(present) / 2 or present.str.fullmatch("0[0-9]+|[0-9]{16,}").any():
        return column
    plain = column[readable].str.replace(f"[{_GROUP_MARKS[mark]}]", "", regex=True)
    numbers = plain.str.replace(mark, ".").str.replace("\u2212", "-").astype(float)
    if readable.sum() == len(present):
        whole = readable.all() and not plain.str.contains("[.,eE]").any()
        return (
            numbers.astype(int)
            if whole and numbers.abs().max() < 2**53
            else numbers.reindex(column.index)
        )
    # The stray text stays, so that the error can name it if the column is used as numbers.
    return column.astype(object).mask(readable & (mark == ","), numbers)
