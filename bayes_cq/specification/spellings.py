"""Other ways to write a formula, from R and bambi: each is rewritten, or refused with advice.

They are read after awkward names have been swapped for plain ones.
"""

import re
from collections.abc import Callable

#: Stand-ins that Python's grammar can read: POWER(x, 2) for x^2, and REST for a lone dot.
POWER, REST = "__power__", "__rest__"

_NAME = r"[A-Za-z_]\w*"
_COLUMN = rf"{_NAME}(?:\({_NAME}\))?"
#: The function here that does what one of theirs does.
SYNONYMS = {"factor": "C", "as.factor": "C", "lf": "ff", "af": "sff"}
SYNONYMS |= {f"np.{name}": name for name in ("log", "log2", "log10", "log1p", "sqrt", "exp")}
#: Advice for functions that have no exact twin.
ADVICE = dict.fromkeys(
    ("poly", "bs", "ns", "cr", "cs", "hsgp", "gp", "pb", "rcs", "lo"),
    "Write s({}), which learns how much to bend.",
)
ADVICE |= dict.fromkeys(
    ("scale", "center", "standardize"), "Write {} alone: terms are centred and scaled for you."
)
ADVICE |= dict.fromkeys(("te", "ti", "t2"), "Write s(a) * s(b), with any k inside each s().")
ADVICE |= {"Surv": "Write Surv(time, status) or Surv(start, stop, status), with columns' names."}
ADVICE |= {"censored": "Put the response alone on the left, and pass censored= to fit."}
ADVICE |= {"offset": "There are no offsets. Enter it as a covariate, or divide the response by it."}
ADVICE |= {"I": "I() holds one power, as in I(x^2). Compute anything else as a column first."}


def _tensor(match: re.Match[str]) -> str:
    sizes = re.findall(r"\d+", match[4] or "") or [""]
    first, second = (
        f"s({name}{f', k={k}' * bool(k)})"
        for name, k in ((match[2], sizes[0]), (match[3], sizes[-1]))
    )
    return f"({first}{':' if match[1] == 'ti' else '*'}{second})"


def _random_effects(match: re.Match[str]) -> str:
    parts, names = re.findall(rf"-\s*1|{_COLUMN}|\d+", match[1]), re.findall(_NAME, match[3])
    slopes = [part for part in parts if part[0] not in "-01"]
    effects = [""] * all(part[0] not in "-0" for part in parts) + [f"{x}:" for x in slopes]
    linked = ", correlated=True" * (len(effects) > 1 and match[2] == "|")
    depths = range(len(names)) if "/" in match[3] else [len(names) - 1]
    groups = [f"re({names[d]}{f', within={names[:d]}' * bool(d)}{linked})" for d in depths]
    return f"({' + '.join(effect + group for group in groups for effect in effects)})"


_REWRITES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"=\s*(?:TRUE|T)\b", "=True"),
    (r"=\s*(?:FALSE|F)\b", "=False"),
    (r"=\s*c\(", "=("),
    (r"""\bbs\s*=\s*["']c[cp]["']""", "cyclic=True"),
    (r"""\bbs\s*=\s*["']mpi["']""", "monotone='increasing'"),
    (r"""\bbs\s*=\s*["']mpd["']""", "monotone='decreasing'"),
    (rf"\b({_NAME})\s*(?:\^|\*\*)\s*(?:\((-?\d*\.?\d+)\)|(-?\d*\.?\d+))", rf"{POWER}(\1, \2\3)"),
    (rf"\bI\(\s*({POWER}\([^()]*\))\s*\)", r"\1"),
    (rf"""\bs\(\s*({_NAME})\s*,\s*bs\s*=\s*["']re["']\s*\)""", r"re(\1)"),
    (
        rf"\b(te|ti)\(\s*({_COLUMN})\s*,\s*({_COLUMN})\s*"
        r"(?:,\s*k\s*=\s*(\d+|\(\d+\s*,\s*\d+\))\s*)?\)",
        _tensor,
    ),
    (
        rf"\(((?:[\w\s+-]|\({_NAME}\))+)(\|\|?)\s*({_NAME}(?:\s*[/:]\s*{_NAME})*)\s*\)",
        _random_effects,
    ),
    (r"(?<![\w.)])\.(?![\w.])", REST),
]
_REFUSALS = [
    (
        rf"\bs\(\s*({_NAME})[^()]*\bby\s*=\s*({_NAME})",
        "For an effect of {0} that differs with {1}, write s({0}) * {1}.",
    ),
    (rf"\bs\(\s*({_NAME})\s*,\s*({_NAME})\s*[,)]", "For a smooth surface, write s({0}) * s({1})."),
    (
        rf"\bs\(\s*({_NAME})[^()]*\bbs\s*=",
        "s() has one basis, a penalised cubic spline. Write s({0}), with k=, cyclic= or "
        "monotone= if needed.",
    ),
    (
        r"\^|\*\s*\*",
        "Powers apply to one column, as in I(x^2). Write interactions as a*b, and a curved "
        "effect as s(x).",
    ),
]


def respelled(text: str) -> str:
    """``text`` in this package's spelling, or a `ValueError` that gives the spelling to use."""
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    for pattern, advice in _REFUSALS:
        if match := re.search(pattern, text):
            raise ValueError(advice.format(*match.groups()))
    return text
