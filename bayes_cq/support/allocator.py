"""Keep the C library from handing memory back between one chunk of rows and the next."""

from functools import cache

import numpy as np


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each chunk's temporaries to the system, to fault them in again.

    It keeps up to twice the largest block freed so far (see M_MMAP_THRESHOLD in mallopt(3)). This
    block is never touched, so it costs nothing, here or with another allocator.
    """
    np.empty(24_000_000, dtype=np.uint8)
