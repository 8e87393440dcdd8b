"""The errors and warnings of bayes_cq."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from bayes_cq.support.wording import printable


class BayesCQError(ValueError):
    """Base of every error that bad input causes.

    Examples
    --------
    >>> try:
    ...     cq.Model("no response")
    ... except cq.BayesCQError as error:
    ...     print(type(error).__name__)
    FormulaError
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class FormulaError(BayesCQError):
    """A formula cannot be read, or asks for something that does not exist."""


class DataError(BayesCQError):
    """A table, a column or a set of curves cannot be used as it is."""


class OptionError(BayesCQError):
    """An argument is outside its valid range."""


class FileError(BayesCQError):
    """A table or a saved fit cannot be read or written."""


class BayesCQWarning(UserWarning):
    """Base of every warning of bayes_cq.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", cq.BayesCQWarning)
    """


class ConvergenceWarning(BayesCQWarning):
    """The optimiser or the sampler did not settle, so the results may be wrong."""


class CalibrationWarning(BayesCQWarning):
    """The bands are expected to cover less often than their level says."""


class ExtrapolationWarning(BayesCQWarning):
    """A result lies beyond what the training data covered."""


class IdentifiabilityWarning(BayesCQWarning):
    """The data leave part of an effect to the prior."""


class DataWarning(BayesCQWarning):
    """Something in the data was handled in a way that the user should know of."""


_collected: ContextVar[list[tuple[type[BayesCQWarning], str]] | None] = ContextVar(
    "collected", default=None
)


@contextmanager
def collected_warnings() -> Iterator[list[tuple[type[BayesCQWarning], str]]]:
    """Gather our warnings in a list. Unlike ``catch_warnings``, this is safe among threads."""
    caught: list[tuple[type[BayesCQWarning], str]] = []
    token = _collected.set(caught)
    try:
        yield caught
    finally:
        _collected.reset(token)


def warn(message: str, category: type[BayesCQWarning]) -> None:
    """Warn at the first line of the stack that lies outside this package."""
    if (caught := _collected.get()) is not None:
        caught.append((category, message))
        return
    package = Path(__file__).parents[1]
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), category, stacklevel=level)
