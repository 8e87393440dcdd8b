"""A formula as values: its response, and its terms as products of factors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayes_cq.specification.functions import applied
from bayes_cq.specification.grammar import KINDS
from bayes_cq.support.errors import FormulaError

INDEX = "index"
_RECOVERY_OPTIONS = ("smooth", "pve")


@dataclass(frozen=True)
class FactorSpec:
    """One factor as written: ``kind(name, options)``, or a bare column when ``kind`` is empty."""

    kind: str
    name: str
    #: Basis sizes of the factor's margins and then of y; None stands for the default.
    sizes: tuple[int | None, ...] = (None,)
    options: Mapping[str, Any] = field(default_factory=dict)
    #: What is applied to the column first, by its name in `functions`.
    function: str = ""
    #: For an index, the terms that it sums. Its name is then their labels.
    inside: "tuple[TermSpec, ...]" = ()
    #: Ends the label of a cyclic smooth that the formula has another smooth of the column beside.
    tag: str = ""

    @property
    def label(self) -> str:
        column = ":".join([*self.options.get("within", ()), applied(self.function, self.name)])
        return f"{self.kind}({column}{self.tag})" if self.kind else column

    @property
    def text(self) -> str:
        """As a formula would have it, with its options."""
        sizes = {"k": tuple(filter(None, self.sizes))} if self.sizes[0] else {}
        options = "".join(f", {key}={value!r}" for key, value in {**sizes, **self.options}.items())
        column = " + ".join(t.text for t in self.inside) or applied(self.function, f"`{self.name}`")
        return f"{self.kind}({column}{options})" if self.kind else column

    @property
    def is_curve(self) -> bool:
        return bool(self.kind) and KINDS[self.kind].role == "curve"


@dataclass(frozen=True)
class TermSpec:
    """A product of factors, which ``constant`` makes the same at every y."""

    factors: tuple[FactorSpec, ...]
    constant: bool = False

    @property
    def label(self) -> str:
        product = ":".join(factor.label for factor in self.factors) or "Intercept"
        return f"const({product})" if self.constant else product

    @property
    def text(self) -> str:
        return ":".join(factor.text for factor in self.factors)

    @property
    def is_index(self) -> bool:
        return any(factor.inside for factor in self.factors)

    @property
    def may_be_rough(self) -> bool:
        """Whether it is a plain ``ff(w)``, with no basis asked for."""
        if [factor.kind for factor in self.factors] != ["ff"]:
            return False
        options = self.factors[0].options
        return not (self.factors[0].sizes[0] or options.get("cyclic") or "lag" in options)

    @property
    def varies_along_y(self) -> bool:
        fixed = any(f.kind and KINDS[f.kind].always_constant for f in self.factors)
        return not (self.constant or fixed or any("monotone" in f.options for f in self.factors))

    @property
    def key(self) -> frozenset[str]:
        """What the term multiplies, in any order."""
        return frozenset(factor.label for factor in self.factors)


@dataclass(frozen=True)
class Formula:
    """The response's name and the terms, the intercept first."""

    response: str
    terms: tuple[TermSpec, ...]
    #: The terms of the spread.
    spread: tuple[TermSpec, ...] = ()
    #: The function of the response on whose scale the model is laid out, if any.
    function: str = ""
    #: What ``Surv()`` gives, by the names of `Model.fit`'s arguments.
    survival: Mapping[str, Any] = field(default_factory=dict)
    #: The terms that ``tails=`` names. With "auto" there are none, and the plan chooses.
    tails: tuple[TermSpec, ...] = ()

    @property
    def factors(self) -> list[FactorSpec]:
        """Those that read a column or a curve."""
        outer = [f for term in (*self.terms, *self.spread, *self.tails) for f in term.factors]
        outer += [FactorSpec("re", name) for f in outer for name in f.options.get("within", ())]
        return [inner for f in outer for inner in [g for t in f.inside for g in t.factors] or [f]]

    @property
    def has_groups(self) -> bool:
        return any(factor.kind == "re" for factor in self.factors)

    @property
    def usual_spread(self) -> tuple[TermSpec, ...]:
        """An index changes the spread by itself."""
        return tuple(t for t in self.terms[1:] if t.varies_along_y and not t.is_index)

    @property
    def curve_names(self) -> list[str]:
        return list(dict.fromkeys(factor.name for factor in self.factors if factor.is_curve))

    @property
    def lags(self) -> dict[str, int]:
        """The longest lag of each column that is lagged. It may be written on any of its terms."""
        found: dict[str, int] = {}
        for factor in (factor for factor in self.factors if "lag" in factor.options):
            if found.setdefault(factor.name, factor.options["lag"]) != factor.options["lag"]:
                raise FormulaError(f"{factor.name!r} is given two values of lag. Keep one.")
        return found

    @property
    def scalar_names(self) -> list[str]:
        return list(dict.fromkeys(factor.name for factor in self.factors if not factor.is_curve))

    @property
    def response_names(self) -> list[str]:
        """The columns on the left side."""
        named = (self.survival.get(key) for key in ("event", "entry"))
        return [self.response, *(name for name in named if name is not None)]

    def recovery_options(self, name: str) -> dict[str, Any]:
        """How a curve is recovered. Its terms share that, so it may be written on any of them."""
        merged: dict[str, Any] = {}
        for options in (factor.options for factor in self.factors if factor.name == name):
            for key in set(options).intersection(_RECOVERY_OPTIONS):
                if merged.setdefault(key, options[key]) != options[key]:
                    raise FormulaError(
                        f"The curve {name!r} is given {key}={merged[key]!r} and "
                        f"{key}={options[key]!r}. It is recovered once, so keep one."
                    )
        if name in self.lags and not merged:
            merged["smooth"] = "none"
        if "pve" in merged and merged.get("smooth") in ("none", "spline"):
            raise FormulaError(f"pve applies to FPCA; {name!r} has smooth={merged['smooth']!r}.")
        return merged
