"""Say what a long wait is for, in a terminal or a notebook. A pipe is told nothing."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from tqdm import tqdm

#: The seconds for which work goes unremarked.
_PATIENCE = 2.0
_line: ContextVar[Any] = ContextVar("line", default=None)


def someone_is_watching(asked: bool | None = None) -> bool:
    at_terminal = sys.stderr is not None and sys.stderr.isatty()
    return ("ipykernel" in sys.modules or at_terminal) if asked is None else asked


def counted(items: Iterable[Any], title: str, total: int, shown: bool | None) -> Iterable[Any]:
    return tqdm(items, title, total, leave=False) if someone_is_watching(shown) else items


@contextmanager
def waiting(title: str, shown: bool | None = None) -> Iterator[None]:
    """Show one line with the `stage` and the time, and wipe it when the block ends."""
    if not someone_is_watching(shown):
        yield
        return
    layout = title + ": {desc} ({elapsed})"
    with tqdm(bar_format=layout, delay=_PATIENCE, leave=False, miniters=1, mininterval=0) as line:
        token = _line.set(line)
        try:
            yield
        finally:
            _line.reset(token)


def stage(words: str) -> None:
    if (line := _line.get()) is not None:
        line.desc = words
        line.update()


@cache
def say_compiling() -> None:
    if someone_is_watching():
        print("\rbayes_cq is compiling, as it does once after installing.", file=sys.stderr)
