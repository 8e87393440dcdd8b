"""Rewrite a zipped workbook so that calamine can read it.

It refuses the small inconsistencies that some programs leave in the archive. And it holds a sheet
as one rectangle, so a stray cell in a far corner would take gigabytes.
"""

import io
import re
import zipfile

from bayes_cq.support.errors import FileError

_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')
_CELL = re.compile(
    rb'<(?:\w+:)?c\b([^>]*\br="([A-Z]+)(\d+)"[^>]*?)(?:/>|>(.*?)</(?:\w+:)?c>)', re.S
)
_STRING = re.compile(rb"<(?:\w+:)?si(?:/>|>(.*?)</(?:\w+:)?si>)", re.S)
# A sheet is nearly empty if it has more places than this, and than its text has bytes.
_MANY_PLACES, _MOST_PLACES = 1_000_000, 30_000_000


def _places(column: bytes, row: bytes) -> int:
    return int(row) * sum((letter - 64) * 26**power for power, letter in enumerate(column[::-1]))


def _is_nearly_empty(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    with archive.open(part) as file:
        extent = _EXTENT.search(file.read(2000))
    return extent is not None and _places(*extent.groups()) > max(_MANY_PLACES, part.file_size)


def _without_blank_cells(sheet: bytes, strings: list[bytes], name: str) -> bytes:
    def kept(cell: re.Match[bytes]) -> bytes:
        text = re.sub(rb"<[^>]*>", b"", cell[4] or b"")
        if b't="s"' in cell[1] and text:
            text = re.sub(rb"<[^>]*>", b"", strings[int(text)])
        return cell[0] if text.decode(errors="replace").strip() else b""

    sheet = _CELL.sub(kept, _EXTENT.sub(lambda m: m[0].split(b'"')[0] + b'"A1"', sheet))
    if cells := [cell.group(2, 3) for cell in _CELL.finditer(sheet)]:
        column, row = max((len(c), c) for c, _ in cells)[1], cells[-1][1]
        if _places(column, row) > max(_MOST_PLACES, len(sheet)):
            raise FileError(
                f"A sheet of {name} is nearly empty, but has stray cells as far as column "
                f"{column.decode()} and row {row.decode()}. Delete those."
            )
    return sheet


def repacked(content: bytes, name: str, always: bool) -> bytes:
    """The workbook as it is, unless a sheet is nearly empty or this is asked for ``always``."""
    if not content.startswith(b"PK"):
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    sheets = (part for part in archive.infolist() if "worksheets/" in part.filename)
    sparse = [part for part in sheets if _is_nearly_empty(archive, part)]
    if not (sparse or always):
        return content
    shared = (archive.read(part) for part in archive.namelist() if "sharedStrings.xml" in part)
    strings = _STRING.findall(b"".join(shared)) if sparse else []
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
        for part in archive.infolist():
            data = archive.read(part)
            data = _without_blank_cells(data, strings, name) if part in sparse else data
            copy.writestr(part.filename, data)
    return buffer.getvalue()
