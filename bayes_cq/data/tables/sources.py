"""Get the bytes of a table: from a file or standard input, and out of any compression."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow as pa

from bayes_cq.support.errors import FileError
from bayes_cq.support.wording import listing

STANDARD_INPUT = "-"
#: In bytes. Cells take several times their text's memory, so more is seldom meant.
_MOST_UNPACKED, _PIECE = 2**30, 2**22

#: What opens each compression, by the bytes that it starts with.
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
# A zip file with one of these is a workbook, and not an archive of tables.
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        from_pipe = path == STANDARD_INPUT
        content = sys.stdin.buffer.read() if from_pipe else Path(path).expanduser().read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        # R compresses its own files, which may then be zipped.
        return _unpacked(_unpacked(content, str(path)), str(path))
    except FileError:
        raise
    except RuntimeError as error:
        raise FileError(f"Cannot unpack {path}: {error}. Unpack it yourself.") from None
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise FileError(
            f"{path} is a compressed file or a workbook that is cut short or damaged. Save or copy "
            "it again."
        ) from None


def _check_size(size: int, name: str) -> None:
    if size > _MOST_UNPACKED:
        raise FileError(
            f"{name} unpacks to over {_MOST_UNPACKED / 2**30:g} GB, which is the limit. If it is "
            "meant to be so large, unpack it yourself, or save it as Parquet."
        )


def _unpacked(content: bytes, name: str) -> bytes:
    for start, opened in _COMPRESSIONS.items():
        if content.startswith(start):
            stream, pieces = opened(io.BytesIO(content)), list[bytes]()
            while piece := stream.read(_PIECE):
                _check_size(len(pieces) * _PIECE + len(piece), name)
                pieces.append(piece)
            return b"".join(pieces)
    if not content.startswith(b"PK\x03\x04"):
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    _check_size(sum(member.file_size for member in archive.infolist()), name)
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return content
    # macOS adds hidden copies of each file.
    members = [m for m in archive.namelist() if m[-1] != "/" and not Path(m).name.startswith(".")]
    if len(members) != 1:
        raise FileError(f"{name} holds {listing(members) or 'no file'}. Unpack the table to read.")
    return archive.read(members[0])
