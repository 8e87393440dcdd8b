"""Say what a long wait is for, in a terminal or a notebook. A pipe is told nothing."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

# In seconds: how long work goes unremarked, and how often the line is then renewed.
_PATIENCE, _TICK = 2.0, 0.5
_stage: ContextVar[list[str] | None] = ContextVar("stage", default=None)


def someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def waiting(title: str, shown: bool | None = None) -> Iterator[None]:
    """Show one line with the `stage` and the time, and wipe it when the block ends."""
    if not (someone_is_watching() if shown is None else shown):
        yield
        return
    now, done, start = ["starting"], threading.Event(), time.monotonic()

    def show() -> None:
        width = 0
        while not done.wait(_TICK if width else _PATIENCE):
            line = f"{title}: {now[0]} ({time.monotonic() - start:.0f} s)".ljust(width)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            width = len(line)
        if width:
            print(f"\r{' ' * width}\r", end="", file=sys.stderr, flush=True)

    token, writer = _stage.set(now), threading.Thread(target=show, daemon=True)
    writer.start()
    try:
        yield
    finally:
        done.set()
        writer.join()
        _stage.reset(token)


def stage(words: str) -> None:
    if now := _stage.get():
        now[0] = words


@cache
def say_compiling() -> None:
    if someone_is_watching():
        print(
            "\rbayes_cq is compiling, as it does once after installing.",
            file=sys.stderr,
            flush=True,
        )
