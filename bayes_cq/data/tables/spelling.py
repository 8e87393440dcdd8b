"""How people spell numbers, gaps and units."""

import re

MISSING_WORDS = frozenset({"", ".", "na", "n/a", "nan", "null", "#n/a"})

_SPACES = " \u00a0\u202f\u2009'\u2019"
#: What may stand between thousands, for each decimal mark.
GROUP_MARKS = {".": "," + _SPACES, ",": "." + _SPACES}

_PLAIN_NUMBER = re.compile(r"[-+\u2212]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?")
_UNIT = re.compile(
    r"""[(\[].*[)\]] | [%‰€$£°-] | (?:°|º|deg\.?\ ?)[CFK] | [KC] | pct | percent | pp[mb]
    | [kM]?[WJ]h? | bpm | dB
    | [kmcµμun]?(?:g|m|[lL]|s|mol|M|V|A|Pa|Hz|cal|IU) | hPa | m?bar | lbs? | oz | ft | cm-1
    | min | h | hrs? | d | (?:second|minute|hour|day|week|month|year|count)s? | wk | yrs? | mmHg
    | [\w°%µ]{1,6}(?:/[\w²³^]{1,6}){1,2} | [cmk]?m[23²³]""",
    re.VERBOSE,
)


def number_pattern(decimal: str) -> str:
    """A number with this decimal mark, and perhaps marks between its thousands."""
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{GROUP_MARKS[decimal]}][0-9]{{3}})+)"
    return f"[-+\u2212]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, under either decimal mark."""
    return _PLAIN_NUMBER.fullmatch(cell) is not None


def is_unit(text: str) -> bool:
    """Whether this is a common unit, or anything in brackets."""
    return _UNIT.fullmatch(text) is not None
