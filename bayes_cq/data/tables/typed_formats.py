"""Files that already know their columns' types: Parquet, Feather, Stata, SAS, SPSS and R."""

import datetime
import io
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import feather, parquet

from bayes_cq.data.tables.r_files import read_r
from bayes_cq.data.tables.variables import STORED, Request, described, extra, with_value_labels
from bayes_cq.support.errors import FileError

_SAS = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd920800")
# What the libraries say when a file ends too soon.
_CUT_SHORT = re.compile(
    "magic bytes|Not an Arrow|too small|too short|truncated|smaller than|expected number of|"
    "(?:Unable|Failed) to (?:read|seek)|multiple of element|cannot reshape",
    re.IGNORECASE,
)


def _from_arrow(arrow: pa.Table, request: Request) -> pd.DataFrame:
    table = arrow.to_pandas()
    # Beside a gap whole numbers become floats, and long ids would then merge.
    for name in table.select_dtypes(float).columns.intersection(arrow.column_names):
        if pa.types.is_integer(arrow[name].type) and table[name].abs().max() >= 2**53:
            table[name] = pd.array(arrow[name].to_pylist())
    names = table.index.names
    levels = [place for place, name in enumerate(names) if name not in table]
    return table.reset_index(levels) if any(names) else table


def _stata(file: io.BytesIO, request: Request) -> pd.DataFrame:
    with pd.read_stata(file, iterator=True, convert_categoricals=False) as reader:
        table, sets = reader.read(), reader.value_labels()
        # pandas has no public way to tell which set of labels a column uses.
        for name, used in zip(table, reader._lbllist, strict=True):
            table[name] = with_value_labels(table[name], sets.get(used, {}), request)
        return described(table, reader.variable_labels())


def _by_readstat(function: str, file: io.BytesIO, request: Request) -> pd.DataFrame:
    def read(**options: Any) -> Any:
        reader = getattr(extra("pyreadstat"), function)
        options |= {"encoding": request.encoding} if function != "read_por" else {}
        return reader(io.BytesIO(file.getvalue()), **options)

    try:
        table, about = read()
    except OverflowError:
        table, about = read(disable_datetime_conversion=True)
        for name in (n for n in table if re.search("[^AF\\d.]", about.original_variable_types[n])):
            try:
                table[name] = read(usecols=[name])[0][name]
            except OverflowError:
                request.notes.append(f"{name!r} has dates past the year 9999, and stays numbers")
    for name in table.columns[table.dtypes == "object"]:
        if isinstance(next(iter(table[name].dropna()), None), datetime.time):
            seconds = read(usecols=[name], disable_datetime_conversion=True)[0][name]
            # A time of day stays one, but no clock shows 36 hours.
            if ((seconds < 0) | (seconds >= 86_400)).any():
                table[name] = pd.to_timedelta(seconds, unit="s")
    for name, labels in about.variable_value_labels.items():
        is_ordinal = about.variable_measure.get(name) == "ordinal"
        table[name] = with_value_labels(table[name], labels, request, is_ordinal)
    return described(table, about.column_names_to_labels)


def _sas_transport(file: io.BytesIO, request: Request) -> pd.DataFrame:
    """It may hold several tables, each after a header in a record of 80 bytes."""
    content = file.getvalue()
    headers = re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8) +HEADER RECORD!{7}", content)
    found = [(m.start(), 8 if m[1] == b"ER" else 32) for m in headers if not m.start() % 80]
    if len(found) > 1:
        stops = [start for start, _ in found[1:]] + [len(content)]
        tables = {
            content[start + 168 : start + 168 + size].decode("latin-1").strip(): content[start:stop]
            for (start, size), stop in zip(found, stops, strict=True)
        }
        file = io.BytesIO(content[: found[0][0]] + tables[request.chosen("tables", tables)])
    return _by_readstat("read_xport", file, request)


def _sas(file: io.BytesIO, request: Request) -> pd.DataFrame:
    with suppress(extra("pyreadstat").ReadstatError):
        return _by_readstat("read_sas7bdat", file, request)
    # pandas also reads the character sets that ReadStat lacks.
    with pd.read_sas(file, format="sas7bdat", encoding=None, iterator=True) as reader:
        table, labels = reader.read(), {c.name: c.label for c in reader.columns}
        declared = request.encoding or reader.inferred_encoding
    for name in table.columns[table.dtypes == "object"]:
        table[name] = table[name].map(lambda x: request.decoded(x, declared), na_action="ignore")
    return described(table, labels)


#: What each kind of file starts with, its name, and its reader.
_FORMATS: list[tuple[bytes, str, Callable[[io.BytesIO, Request], pd.DataFrame]]] = [
    (
        rb"PAR1[\0-\x08\x0e-\x1f]",
        "Parquet",
        lambda f, r: _from_arrow(parquet.ParquetFile(f).read(), r),
    ),
    (b"ARROW1\0", "Feather", lambda f, r: _from_arrow(feather.read_table(f), r)),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "Stata", _stata),
    (re.escape(_SAS), "SAS", _sas),
    (rb"HEADER RECORD\*{7}LIB", "SAS", _sas_transport),
    (rb"\$FL[23]@", "SPSS", lambda f, r: _by_readstat("read_sav", f, r)),
    (rb"(?s).{40}ASCII SPSS PORT FILE", "SPSS", lambda f, r: _by_readstat("read_por", f, r)),
    (
        rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n(?:131|197)\d{3}\r?\n",
        "R",
        read_r,
    ),
]


def read_typed(content: bytes, request: Request) -> pd.DataFrame | None:
    """The table, with its rows numbered from 1; None if the file is of none of these kinds."""
    for start, kind, read in _FORMATS:
        if not re.match(start, content):
            continue
        try:
            table = read(io.BytesIO(content), request)
        except (FileError, MemoryError):
            raise
        # Each library has errors of its own.
        except Exception as error:
            cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            if isinstance(error, EOFError | struct.error) or _CUT_SHORT.search(cause):
                raise FileError(
                    f"{request.name} is a damaged {kind} file ({cause}). Copy or export it again."
                ) from error
            how = "alone, with saveRDS, or as CSV" if kind == "R" else "as CSV"
            raise FileError(
                f"The {kind} reader cannot read {request.name}: {cause}. Save the table {how}."
            ) from error
        table.attrs |= {STORED: request.stored} if request.stored else {}
        table.index = pd.RangeIndex(1, len(table) + 1)
        return table
    return None
