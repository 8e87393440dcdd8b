"""Rows at the end of a table that sum it up, and are not subjects."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayes_cq.data.tables.sheet import Sheet
from bayes_cq.support.errors import FileError

_STATISTICS = {
    "mean": "mean means average avg mittelwert moyenne media média",
    "median": "median mediana médiane",
    "std": "sd std stdev stddev stdv standarddeviation stabw écarttype",
    "sem": "se sem stderr standarderror",
    "var": "var variance",
    "min": "min minimum",
    "max": "max maximum",
    "count": "n count",
    "sum": "total totals sum grandtotal summe",
}
_BY_WORD = {word: how for how, words in _STATISTICS.items() for word in words.split()} | {"cv": ""}
# A dog may be called Max, and a state SD. These words are hardly anything but a summary.
_UNMISTAKABLE = {"mean", "means", "average", "median", "stdev", "standarddeviation"}
# Allows for rounding, and for the two definitions of a standard deviation.
_TOLERANCE = 0.06
_ADVICE = "Remove it; or if it is a subject, set keep_rows."


def labelled_as_summaries(body: Sheet) -> list[str]:
    """The labels of the last rows, for as long as each names a statistic and no other row."""
    words: list[str] = []
    for row in range(len(body) - 1, max(len(body) - 1 - len(_BY_WORD), 0), -1):
        place, label = next(pair for pair in enumerate(body.row(row)) if pair[1])
        if (word := re.sub(r"[\W_]", "", label.casefold())) not in _BY_WORD:
            break
        column = body.columns(place + 1)[0][place * len(body) :]
        if pc.equal(pc.utf8_lower(column), label.lower()).true_count > 1:
            break
        words.insert(0, word)
    return words


def count_summaries(words: list[str], rows: Sheet, above: pd.DataFrame, name: str) -> int:
    """How many of the last ``rows`` sum up the table ``above``, as their labels ``words`` say."""
    numeric = [place for place, dtype in enumerate(above.dtypes) if dtype.kind in "if"]
    for number, word in enumerate(words):
        line, cells = rows.lines[number], (rows.row(number) + [""] * above.shape[1])
        if _BY_WORD[word] == "sum":
            raise FileError(f"Line {line} of {name} seems to be a row of totals. {_ADVICE}")
        stated = pd.to_numeric(
            pd.Series([cells[p] for p in numeric], dtype=object).str.replace(",", "."),
            errors="coerce",
        )
        if _BY_WORD[word] and (given := stated.notna().to_numpy()).any():
            true = above.iloc[:, numeric].agg(_BY_WORD[word]).to_numpy(float)[given]
            deviation = above.iloc[:, numeric].std().to_numpy()[given]
            near = (
                np.abs(stated[given] - true)
                <= _TOLERANCE * np.minimum(np.abs(true), deviation) + 0.005
            )
            if near.mean() > 0.5 and (given.sum() > 2 or word in _UNMISTAKABLE):
                return len(words) - number
        if word in _UNMISTAKABLE:
            raise FileError(
                f"Line {line} of {name} is labelled {word!r}, like a summary. {_ADVICE}"
            )
    return 0
