"""The functions that a formula may call, and the options that each takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from bayes_cq.support.arguments import check_choice, check_count, check_positive
from bayes_cq.support.errors import OptionError

Role = Literal["number", "label", "curve"]

SMOOTHERS = ("auto", "fpca", "spline", "none")
#: In days.
PERIODS = {"year": 365.2425, "week": 7.0, "day": 1.0}


@dataclass(frozen=True)
class Kind:
    """What can be known of a kind of factor without data. `terms.kinds` has its class."""

    #: How the factor's column is read.
    role: Role
    #: Names of the margins whose sizes lead the option ``k``; the size along y follows them.
    margins: tuple[str, ...] = ()
    #: A checker for each option besides ``k``.
    options: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    #: Whether the effect is the same at every y even without ``const``.
    always_constant: bool = False
    #: For a nonlinear kind, the kind of its straight-line part; "" is a bare column.
    linear_part: str | None = None


def _check_pve(value: Any) -> None:
    if check_positive("pve", value) > 1:
        raise OptionError(f"pve is a share of the variance, above 0 and at most 1; got {value}.")


def _check_cyclic(value: Any) -> None:
    if not isinstance(value, bool):
        check_positive("cyclic, if not True or False, is the period and", value)


def _check_period(value: Any) -> None:
    if isinstance(value, str):
        check_choice("cyclic, if not a number,", value, PERIODS)
    else:
        _check_cyclic(value)


def _check_way(value: Any) -> None:
    check_choice("monotone", value, ("increasing", "decreasing"))


def _check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise OptionError(f"{name} must be True or False; got {value!r}.")


def _check_names(value: Any) -> None:
    if not (isinstance(value, list) and all(isinstance(name, str) for name in value)):
        raise OptionError("within lists columns. Write nested groups as (1 | a/b).")


def _check_effect(value: Any) -> None:
    check_choice("effect", value, ("auto", "rough", "smooth"))


CURVE_OPTIONS: Mapping[str, Callable[[Any], Any]] = {
    "smooth": lambda value: check_choice("smooth", value, SMOOTHERS),
    "pve": _check_pve,
    "cyclic": _check_cyclic,
    "lag": lambda value: check_count("lag", value, 3, 1000),
    "shared": partial(_check_flag, "shared"),
}


KINDS = {
    "C": Kind("label"),
    "ff": Kind("curve", ("t",), {**CURVE_OPTIONS, "effect": _check_effect}),
    "index": Kind("number", ("x",)),
    "re": Kind(
        "label",
        (),
        {"correlated": partial(_check_flag, "correlated"), "within": _check_names},
        True,
    ),
    "s": Kind("number", ("x",), {"cyclic": _check_period, "monotone": _check_way}, linear_part=""),
    "sff": Kind("curve", ("w", "t"), CURVE_OPTIONS, linear_part="ff"),
}


def basis_sizes(value: Any, margins: tuple[str, ...]) -> tuple[int | None, ...]:
    """The option ``k`` as a size for each margin and then for y; None stands for the default."""
    sizes = tuple(value) if isinstance(value, tuple | list) else (value,)
    if not 1 <= len(sizes) <= len(margins) + 1:
        raise OptionError(f"k takes the basis sizes in ({', '.join(margins)}, y); got {value!r}.")
    checked = [check_count("Each size in k", size, 4, 200) for size in sizes]
    return (*checked, *[None] * (len(margins) + 1 - len(checked)))
