"""Which columns of a wide table make up a curve, and at what times."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayes_cq.data.tables.names import plain
from bayes_cq.data.tables.spelling import is_unit
from bayes_cq.support.arrays import Array
from bayes_cq.support.wording import listing

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\d+,\d+"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d)?(?:[ _]?[AaPp][Mm])?"
# The longest reading of a time comes first, and the rest of the name is judged afterwards.
_TIME = rf"(?P<time>{_CLOCK}|\d+,\d+|{_NUMBER})[ _]?(?P<rest>.*)"


class CurveColumns(NamedTuple):
    """In order of time."""

    times: Array
    places: Array
    #: What was guessed or passed over, as sentences.
    notes: tuple[str, ...] = ()


def clock_hours(text: str) -> float:
    """A time of day such as 14:05 or 2:05 PM, in hours."""
    hours, minutes, *seconds = map(float, re.findall(r"\d+(?:\.\d+)?", text))
    if half := re.search("[ap]", text.lower()):
        hours = hours % 12 + 12 * (half[0] == "p")
    return hours + minutes / 60 + sum(seconds) / 3600


def _time(text: str) -> float:
    return clock_hours(text) if ":" in text else float(text.replace(",", "."))


def _is_harmless(rest: str) -> bool:
    """Whether what follows a time leaves it a reading: a unit or a mark, and not such as "_sd"."""
    return not rest or is_unit(rest) or not re.search(r"[^\W_]", rest)


def _ordered(found: list[tuple[str, int]], notes: Iterable[str] = ()) -> CurveColumns:
    found = sorted(found, key=lambda item: item[1])
    times = np.array([_time(text) for text, _ in found])
    if found and all(":" in text for text, _ in found) and np.sum(np.diff(times) < 0) == 1:
        # Clock times that fall once, and end before they began, run on past midnight.
        times += 24 * np.cumsum(np.diff(times, prepend=0) < 0) * (times[-1] <= times[0])
    order = np.argsort(times, kind="stable")
    return CurveColumns(
        times[order], np.array([place for _, place in found], dtype=int)[order], tuple(notes)
    )


def curve_columns(labels: Iterable[Any], name: str) -> CurveColumns:
    """The columns called ``<name>_<time>``, or in a looser way such as X1, W.1 or w_900nm."""
    return _curve_columns(tuple(str(label) for label in labels), name)


# A fit asks several times, and a spectrum has thousands of columns.
@lru_cache(maxsize=8)
def _curve_columns(texts: tuple[str, ...], name: str) -> CurveColumns:
    labels = list(texts)
    exact = _named(labels, labels, name)
    loose = _named(labels, [plain(label) for label in labels], plain(name))
    # Where loose matching finds a time twice, letter case tells two curves apart.
    if len(set(loose.times)) == len(loose.times) >= len(exact.times):
        return loose if len(loose.times) > len(exact.times) else exact
    return exact if len(exact.times) else loose


def _named(labels: list[str], spelled: list[str], name: str) -> CurveColumns:
    pattern = re.compile(
        rf"{re.escape(name)}(?P<joint>[_. ]|-(?=\d)|[\[(](?=.*[\])]$)|){_TIME}", re.ASCII
    )
    matches = [(pattern.fullmatch(label.strip()), place) for place, label in enumerate(spelled)]
    # "w2" is not a reading of "w" beside "w2_1", nor is "w12" one of "w1".
    styles: dict[tuple[str, str], list[tuple[str, int]]] = {}
    for match, place in matches:
        if match and _is_harmless(match["rest"]) and (match["joint"] or not name[-1].isdigit()):
            styles.setdefault((match["joint"], match["rest"]), []).append((match["time"], place))
    if not styles:
        return _ordered([])
    usual = (
        ("_", "")
        if len(styles.get(("_", ""), ())) > 1
        else max(styles, key=lambda s: len(styles[s]))
    )
    found, strays = styles.pop(usual), sorted(item for items in styles.values() for item in items)
    notes = list(_warnings(labels, found))
    if strays:
        times = sorted(_time(text) for text, _ in found)
        step = max(np.diff(times), default=np.inf)
        taken = [
            s
            for s in strays
            if _time(s[0]) not in times and times[0] - step <= _time(s[0]) <= times[-1] + step
        ]
        found += taken
        for some, what in (
            (taken, "are read as part of it"),
            ([s for s in strays if s not in taken], "are left out"),
        ):
            if some:
                shown = listing(labels[place] for _, place in some)
                notes.append(f"{shown} are not named like the rest of its columns, and {what}.")
    return _ordered(found, notes)


def _warnings(labels: list[str], found: list[tuple[str, int]]) -> Iterator[str]:
    """Times that may not mean what they say."""
    texts = [text for text, _ in found]
    if dotted := [(text, place) for text, place in found if re.fullmatch(r"\.\d+", text)]:
        text, place = dotted[0]
        yield (
            f"{labels[place]!r} is read as t = 0{text}, but R also spells -{text[1:]} that way. "
            "Rename such columns, with a zero or a minus sign."
        )
    if len(texts) > 3 and all(re.fullmatch(r"(?:[01]\d|2[0-4])[0-5]\d", text) for text in texts):
        numbers = np.sort(np.array(texts, dtype=int))
        steps = np.diff(numbers // 100 * 60 + numbers % 100)
        if np.ptp(np.diff(numbers)) > 0 and np.mean(steps == np.median(steps)) > 0.9:
            yield (
                f"{labels[found[1][1]]!r} and its like are read as plain numbers, which spaces "
                "them "
                "unevenly if they are hours and minutes. Then write them as "
                f"{texts[1][:2]}:{texts[1][2:]}."
            )


def bare_columns(labels: Iterable[Any], taken: Collection[int] = ()) -> CurveColumns:
    """The columns that are named by a time alone, such as 900, "900 nm" or "06:15"."""
    matches = [
        (re.fullmatch(_TIME, str(label).strip(), re.ASCII), place)
        for place, label in enumerate(labels)
    ]
    return _ordered(
        [
            (m["time"], place)
            for m, place in matches
            if m and _is_harmless(m["rest"]) and place not in taken
        ]
    )


def chosen_columns(labels: Sequence[Any], places: Sequence[int]) -> CurveColumns:
    """Columns that the user picked, at the last time in each name, or else counted from zero."""
    last = re.compile(rf"({_CLOCK}|(?:(?<![^\W_])-)?\d+(?:[.,]\d+)?)\D*$")
    matches = [last.search(str(labels[place])) for place in places]
    texts = [match[1] for match in matches if match]
    if len(set(texts)) < len(places):
        return CurveColumns(np.arange(len(places), dtype=float), np.array(places, dtype=int))
    return _ordered(list(zip(texts, places, strict=True)))


def with_curve_units(units: Mapping[str, str]) -> dict[str, str]:
    """Units by column, with a curve's under the curve's name; "" if it has none."""
    stems: dict[str, list[str]] = {}
    for name in units:
        stem = re.sub(rf"[_. ]?(?:{_CLOCK}|{_NUMBER})\D*$", "", name)
        stems.setdefault(stem, []).append(name)
    found: dict[str, str] = {}
    for stem, names in stems.items():
        is_curve = len(names) > 3 and len({units[name] for name in names}) == 1
        found |= {stem: units[names[0]]} if is_curve else {name: units[name] for name in names}
    return found
