"""Files that already know their columns' types: Parquet, Feather, Stata, SAS, SPSS and R."""

import io
import re
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

import pandas as pd

from bayes_cq.support.errors import FileError

_SAS = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd920800")


def _extra(module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise FileError(
            f"Reading {kind} needs {module}: install bayes-cq with its stats extra."
        ) from None


def _spss(file: io.BytesIO) -> pd.DataFrame:
    return _extra("pyreadstat", "an SPSS file").read_sav(file, apply_value_formats=True)[0]


def _sas(file: io.BytesIO) -> pd.DataFrame:
    return _extra("pyreadstat", "a SAS file").read_sas7bdat(file)[0]


def _r(file: io.BytesIO) -> pd.DataFrame:
    rdata = _extra("rdata", "an R file")
    with warnings.catch_warnings():
        # It remarks on classes that it converts by their parent's rule, as it does a tibble.
        warnings.simplefilter("ignore")
        several = file.getvalue().startswith(b"RD")
        found = list(rdata.read_rda(file).values()) if several else [rdata.read_rds(file)]
    if len(tables := [item for item in found if isinstance(item, pd.DataFrame)]) != 1:
        raise FileError(f"The R file holds {len(tables)} data frames. Save one, with saveRDS.")
    return tables[0].rename(columns=str)


#: What each kind of file starts with, its name, and its reader.
_FORMATS: list[tuple[bytes, str, Callable[[io.BytesIO], pd.DataFrame]]] = [
    (b"PAR1", "Parquet", pd.read_parquet),
    (b"ARROW1", "Feather", pd.read_feather),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00", "Stata", pd.read_stata),
    (re.escape(_SAS), "SAS", _sas),
    (rb"\$FL[23]@", "SPSS", _spss),
    (rb"(?:RDX[23]\n)?X\n\0\0\0[\x02\x03]", "R", _r),
]


def read_typed(content: bytes, name: str) -> pd.DataFrame | None:
    """The table, with its rows numbered from 1; None if the file is of none of these kinds."""
    for start, kind, read in _FORMATS:
        if not re.match(start, content):
            continue
        try:
            table = read(io.BytesIO(content))
        except FileError:
            raise
        # Each library has errors of its own for a damaged file.
        except Exception as error:
            raise FileError(f"{name} is a damaged {kind} file. Export it again.") from error
        table = table.reset_index(drop=not any(table.index.names))
        return table.set_axis(pd.RangeIndex(1, len(table) + 1))
    return None
