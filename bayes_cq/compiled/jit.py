"""The ways in which our loops are compiled.

Write plain loops over indices that count up from zero: those vectorise, while array expressions
take seconds each to compile. Nothing checks bounds.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from bayes_cq.support.progress import say_compiling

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
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()


class _ForgivingCache(FunctionCache):
    """A cache that cannot be read or written costs a compile, and nothing else."""

    def _index_key(self, *arguments: Any) -> Any:
        """Numba watches only a loop's own file, but what it calls is compiled into it too."""
        return super()._index_key(*arguments), _SOURCES

    def load_overload(self, types: Any, context: Any) -> Any:
        try:
            found = super().load_overload(types, context)
        # A damaged pickle can raise nearly anything.
        except Exception:
            with suppress(OSError):
                self.flush()
            found = None
        # Two processes that save at once can take one file for different types.
        if found is not None and found.signature.args == tuple(types):
            return found
        say_compiling()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function for Python to call, compiled on first use and kept on disk if possible."""
    compiled: Any = numba.njit(function, nogil=True, **OPTIONS)
    # This fails where neither the package's folder nor the user's cache can be written.
    with suppress(RuntimeError, OSError):
        compiled._cache = _ForgivingCache(function)
    return compiled
