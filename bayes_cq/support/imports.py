"""Import the slow parts of the stack on demand."""

import warnings
from importlib import import_module
from typing import Any


def import_quietly(name: str) -> Any:
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor on import, which our users can do nothing about.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        return import_module(name)
