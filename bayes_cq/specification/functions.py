"""The short list of functions that a formula may apply to a column. Each is known by its name."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_cq.support.arrays import Array

_TINY = 1e-300


class Function(NamedTuple):
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    #: As a response's scale, the function rises from this value on.
    start: float


def _log(base: float, offset: float = 0.0) -> Function:
    return Function(
        lambda x: np.log(x + offset) / np.log(base),
        lambda z: np.exp(np.minimum(z * np.log(base), 600.0)) - offset,
        -offset,
    )


def _power(exponent: float) -> Function:
    return Function(lambda x: x**exponent, lambda z: np.maximum(z, 0.0) ** (1 / exponent), 0.0)


NAMED = {
    "log": _log(np.e),
    "log2": _log(2.0),
    "log10": _log(10.0),
    "log1p": _log(np.e, 1.0),
    "sqrt": _power(0.5),
    "exp": Function(np.exp, lambda z: np.log(np.maximum(z, _TINY)), -np.inf),
}


def function_of(name: str) -> Function:
    """One of `NAMED`, or a power, whose name is such as "^2"."""
    return _power(float(name[1:])) if name.startswith("^") else NAMED[name]


def applied(name: str, column: str) -> str:
    """As a formula writes it. With no name, that is the column."""
    if name.startswith("^"):
        return f"I({column}{name})"
    return f"{name}({column})" if name else column


def on_scale(name: str, y: Array) -> Array:
    """A response on its function's scale. Values below the function's start lie far down."""
    if not name:
        return y
    function = function_of(name)
    with np.errstate(all="ignore"):
        found = function.forward(np.maximum(y, function.start))
    return np.nan_to_num(found, neginf=np.log(_TINY), posinf=1e100)
