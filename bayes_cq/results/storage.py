"""The saved-fit file: netCDF, with the structure as JSON text and the arrays as variables."""

import json
import os
from pathlib import Path
from typing import Any

from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import FileError
from bayes_cq.support.files import atomic_write
from bayes_cq.support.records import decode, encode
from bayes_cq.version import __version__

FORMAT_NAME = "bayes_cq fit"
FORMAT_VERSION = 2


def write(record: Any, path: str | os.PathLike[str]) -> None:
    import h5netcdf

    arrays: dict[str, Array] = {}
    structure = json.dumps(encode(record, "fit", arrays))
    with atomic_write(path) as temporary, h5netcdf.File(temporary, "w") as file:
        file.attrs["format"] = FORMAT_NAME
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["written_by"] = f"bayes_cq {__version__}"
        file.attrs["structure"] = structure
        for name, array in arrays.items():
            dims = tuple(f"{name}_dim{axis}" for axis in range(array.ndim))
            file.dimensions.update(zip(dims, array.shape, strict=True))
            # A checksum turns a damaged file into an error, not into wrong numbers.
            file.create_variable(name, dims, data=array, fletcher32=bool(array.size))


def read(path: str | os.PathLike[str]) -> Any:
    import h5netcdf

    source = Path(path).expanduser()
    if not source.is_file():
        raise FileError(f"There is no saved fit at {path}. Check the path.")
    try:
        with h5netcdf.File(source, "r") as file:
            attrs = dict(file.attrs)
            _check_format(attrs, path)
            arrays = {name: variable[...] for name, variable in file.variables.items()}
        return decode(_migrated(json.loads(attrs["structure"]), attrs["format_version"]), arrays)
    except FileError:
        raise
    except PermissionError:
        raise FileError(f"Cannot read {path}: permission denied.") from None
    except (OSError, RuntimeError, LookupError, TypeError, ValueError) as error:
        raise FileError(
            f"{path} is not a whole saved fit: it is cut short, damaged or another kind of file. "
            "Copy it again, or refit and save."
        ) from error


def _migrated(structure: Any, version: int) -> Any:
    """An older file's structure, as the current format would have it."""
    if version < 2:
        # Every model was additive. Where "auto" now means more, refits must still be that model.
        model = structure["fields"]["model"]["fields"]
        prior = model["prior"]["fields"]
        if model["learning_rate"] == "auto" and prior["hyperprior"] and prior["unpenalized_scale"]:
            model |= {"spread": "none", "shape": "fixed"}
    return structure


def _check_format(attrs: dict[str, Any], path: str | os.PathLike[str]) -> None:
    if attrs.get("format") != FORMAT_NAME:
        raise FileError(f"{path} is a netCDF file, but not one that Fit.save wrote.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise FileError(
            f"{path} has format version {attrs['format_version']}, and bayes_cq {__version__} "
            f"reads up to version {FORMAT_VERSION}. Upgrade bayes_cq."
        )
