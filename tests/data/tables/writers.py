"""Write the smallest R and SAS files that hold a table. No library writes all that tests need."""

import struct

import numpy as np


def _integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def _text(text):
    if text is None:
        return _integers(9, -1)
    return _integers(9 | 8 << 12, len(text.encode())) + text.encode()


def _pairs(named):
    items = (_integers(2 | 1 << 10, 1) + _text(name) + r(value) for name, value in named.items())
    return b"".join(items) + _integers(254)


def r(values, **attributes):
    """An R vector, serialised. Bytes already are; a tuple is a list; ``cls`` is the class."""
    if isinstance(values, bytes):
        return values
    if values is None:
        return _integers(254)
    values = [values] if isinstance(values, str) else values
    if isinstance(values, tuple):
        kind, body = 19, b"".join(map(r, values))
    elif any(isinstance(value, str) for value in values):
        kind, body = 16, b"".join(map(_text, values))
    elif np.asarray(values).dtype.kind == "i":
        kind, body = 13, np.asarray(values, ">i4").tobytes()
    else:
        kind, body = 14, np.asarray(values, ">f8").tobytes()
    named = {{"cls": "class", "row_names": "row.names"}.get(k, k): v for k, v in attributes.items()}
    flags = kind | ("class" in named) << 8 | bool(named) << 9
    return _integers(flags, len(values)) + body + (_pairs(named) if named else b"")


def frame(rows, *columns):
    """Of (name, column) pairs."""
    names, values = zip(*columns, strict=True)
    return r(values, names=list(names), cls="data.frame", row_names=[-(2**31), -rows])


def rds(content):
    return b"X\n" + _integers(2, 0x40000, 0x20300) + content


def rdata(**objects):
    return b"RDX2\n" + rds(_pairs(objects))


def sas7bdat(table, labels, encoding, code):
    """32-bit and uncompressed: a header, a page that describes the columns, and a page of rows."""
    count, size, text = table.shape[1], 4096, bytes(44)

    def stored(word):
        nonlocal text
        place, text = struct.pack("<3H", 0, len(text), len(word)), text + word.encode().ljust(32)
        return place

    def listed(signature, body):
        return signature + struct.pack("<H6x", len(body) + 8) + body + bytes(8)

    names = b"".join(stored(name) + bytes(2) for name in table)
    formats = [
        b"\xfe\xfb\xff\xff" + bytes(36) + stored(labels.get(n, "")) + bytes(6) for n in table
    ]
    kinds = [1 if dtype.kind in "if" else 2 for dtype in table.dtypes]
    attributes = b"".join(struct.pack("<2I2xBx", 8 * j, 8, kind) for j, kind in enumerate(kinds))
    parts = [
        (b"\xf7" * 4 + struct.pack("<16x2I8xI", 8 * count, len(table), count)).ljust(480, b"\0"),
        b"\xf6" * 4 + struct.pack("<I4x", count),
        listed(b"\xfd\xff\xff\xff", text[8:]),
        listed(b"\xff" * 4, names),
        listed(b"\xfc\xff\xff\xff", attributes),
        *formats,
    ]
    starts = size - np.cumsum([len(part) for part in parts])
    about = struct.pack("<16x3H2x", 0, len(parts), len(parts))
    about += b"".join(struct.pack("<2I4x", a, len(b)) for a, b in zip(starts, parts, strict=True))
    rows = struct.pack("<16x3H2x", 256, len(table), 0) + b"".join(
        cell.encode(encoding).ljust(8) if isinstance(cell, str) else struct.pack("<d", cell)
        for cell in table.to_numpy().ravel()
    )
    header = bytearray(1024)
    header[12:40] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011 22220022 22010231")
    header[70], header[84:92], header[156:164] = code, b"SAS FILE", b"DATA    "
    header[196:208], header[216:224] = struct.pack("<3I", 1024, size, 2), b"9.0101M0"
    described = about.ljust(starts[-1], b"\0") + b"".join(parts[::-1])
    return bytes(header) + described + rows.ljust(size, b"\0")
