"""Collapse a log with a row for each reading into a table with a row for each subject."""

from collections.abc import Iterable, Mapping

import pandas as pd

from bayes_cq.data.tables import columns
from bayes_cq.data.tables.names import name_rows, plain
from bayes_cq.data.tables.numbers import read_numbers
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.errors import DataError
from bayes_cq.support.wording import listing

SUMMARIES = ("sum", "mean", "median", "min", "max")


def collapse(
    log: pd.DataFrame, id: str, names: Iterable[str], summaries: Mapping[str, str]
) -> pd.DataFrame:
    """The columns ``names`` by subject, indexed by id in the order of first appearance.

    A column needs an entry in ``summaries`` unless it is the same in all of a subject's rows.
    """
    ids = columns.read_labels(columns.find_column(log, id))
    if (absent := pd.isna(ids)).any():
        raise DataError(f"Column {id!r} is missing in {name_rows(log.index[absent])}.")
    wanted = {plain(columns.find_column(log, name).name): how for name, how in summaries.items()}
    table = pd.DataFrame(index=pd.Index(pd.unique(ids), name=id))
    for name in names:
        column = columns.find_column(log, name)
        if (how := wanted.get(plain(name))) is not None:
            check_choice(f"The summary of {name!r}", how, SUMMARIES)
            numbers = pd.Series(read_numbers(column))
            # A total over some of the readings would pass for the whole, so it is missing too.
            table[name] = numbers.groupby(ids).agg(how).mask(numbers.isna().groupby(ids).any())
            continue
        by_subject = column.groupby(ids, sort=False)
        if (varies := by_subject.nunique() > 1).any():
            raise DataError(
                f"Column {name!r} varies within {id} {listing(varies.index[varies], 3)}. Say how "
                f"to summarise it, as in --aggregate {name}=mean."
            )
        table[name] = by_subject.first()
    return table
