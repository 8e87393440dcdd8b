"""The ways in which our loops are compiled.

Write plain loops over indices that count up from zero: those vectorise, while array expressions
take seconds each to compile. Nothing checks bounds.
"""

from collections.abc import Callable
from typing import Any

import numba

OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
#: Helpers, which only other compiled code may call.
allocating = numba.njit(no_cpython_wrapper=True, **OPTIONS)
# Without reference counts, taking a row of an array costs nothing.
inner = numba.njit(no_cpython_wrapper=True, _nrt=False, **OPTIONS)
inlined = numba.njit(inline="always", **OPTIONS)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function for Python to call, compiled on first use and kept on disk if possible."""
    try:
        return numba.njit(function, cache=True, nogil=True, **OPTIONS)
    except RuntimeError:
        # Neither the package's folder nor the user's cache can be written.
        return numba.njit(function, nogil=True, **OPTIONS)
