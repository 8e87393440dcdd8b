"""The saved-fit file: netCDF, with the structure as JSON text and the arrays as variables."""

import hashlib
import io
import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayes_cq.inference.migrations import migrated_state, migrated_structure
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import FileError
from bayes_cq.support.records import decode, encode
from bayes_cq.support.signals import held_signals
from bayes_cq.version import __version__

FORMAT_NAME = "bayes_cq fit"
FORMAT_VERSION = 5


def file_content(record: Any) -> bytes:
    """Built in memory, because HDF5 does not survive a full disk."""
    import h5netcdf

    arrays: dict[str, Array] = {}
    structure, buffer = json.dumps(encode(record, "fit", arrays)), io.BytesIO()
    with held_signals(), h5netcdf.File(buffer, "w") as file:
        file.attrs["format"] = FORMAT_NAME
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["written_by"] = f"bayes_cq {__version__}"
        file.attrs["structure"] = structure
        file.attrs["sha256"] = _digest(structure, arrays)
        for name, array in arrays.items():
            # Each dimension is slow to make, so arrays share those of the same length.
            dims = {f"axis{axis}_of_{size}": size for axis, size in enumerate(array.shape)}
            file.dimensions.update((dim, dims[dim]) for dim in dims if dim not in file.dimensions)
            file.create_variable(name, tuple(dims), data=array, fletcher32=bool(array.size))
    return buffer.getvalue()


def _digest(structure: str, arrays: Mapping[str, Array]) -> str:
    """A checksum of all that is read, which turns a damaged file into an error."""
    digest = hashlib.sha256(structure.encode())
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name], arrays[name].dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def read(path: str | os.PathLike[str]) -> Any:
    import h5netcdf

    source = Path(path).expanduser()
    if not source.is_file():
        raise FileError(f"There is no saved fit at {path}. Check the path.")
    try:
        with held_signals(), h5netcdf.File(source, "r") as file:
            attrs = dict(file.attrs)
            _check_format(attrs, path)
            arrays = {name: variable[...] for name, variable in file.variables.items()}
        # Format 1 has checksums of its arrays alone.
        version, structure = attrs["format_version"], attrs["structure"]
        if (version != 1 or "sha256" in attrs) and attrs["sha256"] != _digest(structure, arrays):
            raise ValueError("the checksum differs")
        fit = decode(migrated_structure(json.loads(structure), arrays, version), arrays)
        return replace(fit, _state=migrated_state(fit._state))
    except FileError:
        raise
    except PermissionError:
        raise FileError(f"Cannot read {path}: permission denied.") from None
    except (OSError, RuntimeError, LookupError, TypeError, ValueError) as error:
        raise FileError(
            f"{path} is not a whole saved fit: it is cut short, damaged or another kind of file. "
            "Copy it again, or refit and save."
        ) from error


def _check_format(attrs: dict[str, Any], path: str | os.PathLike[str]) -> None:
    if attrs.get("format") != FORMAT_NAME:
        raise FileError(f"{path} is a netCDF file, but not one that Fit.save wrote.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise FileError(
            f"{path} has format version {attrs['format_version']}, and bayes_cq {__version__} "
            f"reads up to version {FORMAT_VERSION}. Upgrade bayes_cq."
        )
