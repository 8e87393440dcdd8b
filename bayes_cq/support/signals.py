"""Hold back Ctrl-C and a request to end, over work that must not be left half done."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def held_signals() -> Iterator[None]:
    """Act on the first signal only when the block ends.

    h5py swallows a KeyboardInterrupt that is raised in one of its callbacks, so this guards it too.
    """
    caught: list[int] = []
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A handler that Python did not install cannot be put back.
    before = {
        n: h
        for n in (signal.SIGINT, signal.SIGTERM)
        if (h := signal.getsignal(n)) not in (None, signal.SIG_IGN)
    }
    for number in before:
        signal.signal(number, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
