"""Turn a file's bytes into text, whatever its encoding."""

import json
import re

from bayes_cq.support.errors import DataWarning, FileError, OptionError, warn


def decode_text(content: bytes, encoding: str | None, name: str) -> str:
    """The file's text. A code page cannot be known for sure, so a guess is announced."""
    # JSON's rule tells Unicode's encodings apart, by their marks or their zeros.
    encoding = encoding or (None if (found := json.detect_encoding(content)) == "utf-8" else found)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise OptionError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise FileError(
                f"{name} is not valid {encoding} at byte {error.start}. Set the encoding option, "
                "or save the table as UTF-8."
            ) from None
        if _mostly_utf8(content):
            line = content.count(b"\n", 0, error.start) + 1
            raise FileError(
                f"{name} is UTF-8 but for a stray byte on line {line}. Retype that cell, or set "
                "the encoding option."
            ) from None
        text = _guess_code_page(content, name)
    if "\0" in text:
        raise FileError(f"{name} holds NUL bytes, so it is not a CSV file, a workbook or Parquet.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _mostly_utf8(content: bytes) -> bool:
    accented = re.findall(r"[^\x00-\x7f]", content.decode("utf-8", "replace"))
    return accented.count("\ufffd") <= len(accented) / 2


def _guess_code_page(content: bytes, name: str) -> str:
    from charset_normalizer import from_bytes

    # Digits say nothing of the code page, and would drown the few words that do.
    words = b" ".join(re.findall(rb"[^\s,;|\"]*[\x80-\xff][^\s,;|\"]*", content)[:5000])
    candidates = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "mac_roman"]
    matches = from_bytes(words, cp_isolation=candidates)
    plausible = [page for match in matches for page in match.could_be_from_charset]
    # Among Latin code pages a few words cannot decide, and the Western one is the commonest.
    mostly_ascii = sum(byte < 128 for byte in words.replace(b" ", b"")) >= len(words) / 3
    for encoding in [*(["cp1252"] if mostly_ascii else []), *plausible, "cp1252"]:
        try:
            text, sample = content.decode(encoding), words.split()[0].decode(encoding, "replace")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            warn(
                f"{name} is not UTF-8 and was read as {encoding}, which gives {sample[:30]!r}. "
                "If that is wrong, set the encoding option.",
                DataWarning,
            )
        return text
    raise FileError(
        f"Cannot tell how {name} is encoded. Set the encoding option, or save it as UTF-8."
    )
