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

import pyarrow as pa

from bayes_cq.support.errors import FileError
from bayes_cq.support.wording import listing

STANDARD_INPUT = "-"


def _unzstd(content: bytes) -> bytes:
    return pa.CompressedInputStream(pa.BufferReader(content), "zstd").read()


#: By the bytes that each starts with.
_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    **{b"BZh%d1AY&SY" % level: bz2.decompress for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.decompress,
    b"\x28\xb5\x2f\xfd": _unzstd,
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
        return _unpacked(content, str(path))
    except FileError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ):
        raise FileError(
            f"{path} is a compressed file or a workbook that is cut short, damaged or locked. "
            "Save or copy it again."
        ) from None


def _unpacked(content: bytes, name: str) -> bytes:
    for start, decompress in _COMPRESSIONS.items():
        if content.startswith(start):
            return decompress(content)
    if not content.startswith(b"PK\x03\x04"):
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return content
    # macOS adds hidden copies of each file.
    members = [m for m in archive.namelist() if m[-1] != "/" and not Path(m).name.startswith(".")]
    if len(members) != 1:
        raise FileError(f"{name} holds {listing(members) or 'no file'}. Unpack the table to read.")
    return archive.read(members[0])
