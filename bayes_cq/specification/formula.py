"""Read a formula into term specifications. Nothing in it is ever evaluated."""

import ast
import keyword
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayes_cq.specification.grammar import KINDS, basis_sizes
from bayes_cq.support.errors import FormulaError, OptionError
from bayes_cq.support.wording import listing, suggestion

_MOST_CHARACTERS = 10_000
_MOST_TERMS = 300
# Of a formula in an error.
_MOST_SHOWN = 120
_EXAMPLE = "as in 'y ~ const(z) + x + ff(w)'"
# const(a + b) is not Python when it holds a colon, so it is read as the product marker:(a + b).
_CONSTANT_MARKER = "__const__"
_RECOVERY_OPTIONS = ("smooth", "pve")


@dataclass(frozen=True)
class FactorSpec:
    """One factor as written: ``kind(name, options)``, or a bare column when ``kind`` is empty."""

    kind: str
    name: str
    #: Basis sizes of the factor's margins and then of y; None stands for the default.
    sizes: tuple[int | None, ...] = (None,)
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.kind}({self.name})" if self.kind else self.name

    @property
    def text(self) -> str:
        """As a formula would have it, with its options."""
        sizes = {"k": tuple(filter(None, self.sizes))} if self.sizes[0] else {}
        options = "".join(f", {key}={value!r}" for key, value in {**sizes, **self.options}.items())
        return f"{self.kind}(`{self.name}`{options})" if self.kind else f"`{self.name}`"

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
    def varies_along_y(self) -> bool:
        fixed = any(f.kind and KINDS[f.kind].always_constant for f in self.factors)
        return not (self.constant or fixed)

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

    @property
    def factors(self) -> list[FactorSpec]:
        return [factor for term in (*self.terms, *self.spread) for factor in term.factors]

    @property
    def curve_names(self) -> list[str]:
        return list(dict.fromkeys(factor.name for factor in self.factors if factor.is_curve))

    @property
    def scalar_names(self) -> list[str]:
        return list(dict.fromkeys(factor.name for factor in self.factors if not factor.is_curve))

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
        if "pve" in merged and merged.get("smooth") in ("none", "spline"):
            raise FormulaError(f"pve applies to FPCA; {name!r} has smooth={merged['smooth']!r}.")
        return merged


def parse_formula(text: str) -> Formula:
    """Read ``text``, or raise a `FormulaError` that says what is wrong with it."""
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be text, {_EXAMPLE}; got {text!r}.")
    if len(text) > _MOST_CHARACTERS:
        raise FormulaError(f"The formula has more than {_MOST_CHARACTERS} characters. Shorten it.")
    quoted: dict[str, str] = {}
    left, right = _split(_prepare(text, quoted), text)
    response = [_read_factor(factor, quoted) for term in left for factor in term.factors]
    if len(response) != 1 or response[0].kind or response[0].name == _CONSTANT_MARKER:
        raise FormulaError(f"The left side of ~ must be the name of one column, {_EXAMPLE}.")
    if not any(str(term) == "1" for term in right):
        raise FormulaError("The intercept cannot be removed: it is the response's baseline CDF.")
    terms = [_read_term(term, quoted) for term in right if str(term) != "1"]
    formula = Formula(response[0].name, (TermSpec(()), *terms))
    _check_terms(formula)
    return formula


def with_spread(formula: Formula, spread: str) -> Formula:
    """The formula with the terms that ``spread`` names: "auto", "none", or a right side."""
    if spread == "none":
        return formula
    if spread == "auto":
        return replace(formula, spread=tuple(t for t in formula.terms[1:] if t.varies_along_y))
    if not isinstance(spread, str) or "~" in re.sub("`[^`]*`", "", spread).lstrip().lstrip("~"):
        raise OptionError(
            f'spread must be "auto", "none", or terms such as "x + ff(w)"; got {spread!r}.'
        )
    try:
        terms = parse_formula(f"`{formula.response}` ~ {spread.lstrip().lstrip('~')}").terms[1:]
    except FormulaError as error:
        raise FormulaError(f"In spread: {error}") from None
    if fixed := [term.label for term in terms if not term.varies_along_y]:
        raise FormulaError(
            f"In spread, write {listing(fixed)} without const() or re(): a term of the spread has "
            "no y to be constant in, and groups enter it as C(name)."
        )
    # The same factors in another order are the same term, and take the formula's label.
    order = {term.key: [factor.label for factor in term.factors] for term in formula.terms}
    terms = tuple(
        TermSpec(tuple(sorted(t.factors, key=lambda f: order[t.key].index(f.label))))
        if t.key in order
        else t
        for t in terms
    )
    whole = replace(formula, spread=terms)
    for name in whole.curve_names:
        whole.recovery_options(name)
    return whole


def _prepare(text: str, quoted: dict[str, str]) -> str:
    """Swap awkward names for plain ones, noted in ``quoted``, and rewrite ``const(``."""

    def replace(match: re.Match[str]) -> str:
        name = match["quoted"] or match["word"]
        if name is None:
            return match[0]
        if match["call"] and match["word"]:
            return f"{_CONSTANT_MARKER}:(" if name == "const" else f"{name}("
        plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
        if not plain and not (match["word"] and name in ("True", "False", "None")):
            alias = next((a for a, n in quoted.items() if n == name), f"__name{len(quoted)}__")
            quoted[alias], name = name, alias
        return name + (match["call"] or "")

    tokens = r"""`(?P<quoted>[^`]+)`|"[^"]*"|'[^']*'|\d[\w.]*|(?P<word>[^\W\d][\w.]*)"""
    return re.sub(rf"(?:{tokens})(?P<call>\s*\()?", replace, text)


def _split(prepared: str, text: str) -> tuple[Any, Any]:
    """The terms on each side of the tilde."""
    import formulaic.parser

    if re.search(r"\^|\*\s*\*", prepared):
        raise FormulaError(
            "Powers are not supported. Write s(x) for a curved effect, and interactions as a*b."
        )
    try:
        if _most_terms(formulaic.parser.DefaultFormulaParser().get_ast(prepared)) > _MOST_TERMS + 2:
            raise FormulaError(f"it expands to more than {_MOST_TERMS} terms")
        parsed: Any = formulaic.Formula(prepared, _ordering="none")
    # formulaic lets several built-in errors through on malformed text.
    except Exception as error:
        reason = re.sub(r"__name\d+__", "a name", str(error).split("\n")[0])
        raise FormulaError(
            f"Cannot read the formula {_at_fault(text)}: {_brief(reason).rstrip('.')}. Write it "
            f"{_EXAMPLE}, with "
            "backticks around a name that has spaces."
        ) from None
    sides = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not all(isinstance(side, formulaic.SimpleFormula) for side in sides):
        raise FormulaError(
            f"The formula {_brief(text)!r} needs a response, one ~ and terms, {_EXAMPLE}."
        )
    return sides


def _brief(text: str) -> str:
    half = _MOST_SHOWN // 2
    return text if len(text) <= _MOST_SHOWN else f"{text[:half]} … {text[-half:]}"


def _at_fault(text: str) -> str:
    """A short formula whole, and of a long one the first term that cannot be read by itself."""
    import formulaic.parser

    if len(text) <= _MOST_SHOWN:
        return repr(text)
    # Terms are parted by plus signs, outside any brackets that close.
    for piece in re.findall(r"(?:`[^`]*`|\((?:[^()]|\([^()]*\))*\)|[^+~])+", text):
        try:
            formulaic.parser.DefaultFormulaParser().get_ast(_prepare(piece, {}))
        except Exception:
            return f"at {_brief(piece.strip())!r}"
    return repr(_brief(text))


def _most_terms(node: Any) -> int:
    """A bound on the terms that a parse tree expands to, found without expanding it."""
    counts = [_most_terms(argument) for argument in getattr(node, "args", ())]
    if len(counts) == 2 and node.operator.symbol in (":", "*"):
        return counts[0] * counts[1] + (sum(counts) if node.operator.symbol == "*" else 0)
    return max(sum(counts), 1)


def _read_term(term: Any, quoted: Mapping[str, str]) -> TermSpec:
    factors = [_read_factor(factor, quoted) for factor in term.factors]
    kept = tuple(factor for factor in factors if factor.name != _CONSTANT_MARKER)
    if not kept:
        raise FormulaError("const(...) needs a covariate inside, as in const(z).")
    always_constant = any(f.kind and KINDS[f.kind].always_constant for f in kept)
    return TermSpec(kept, constant=len(kept) < len(factors) and not always_constant)


def _read_factor(factor: Any, quoted: Mapping[str, str]) -> FactorSpec:
    shown = _brief(re.sub(r"__name\d+__", lambda match: quoted.get(match[0], ""), factor.expr))
    try:
        node = ast.parse(factor.expr, mode="eval").body
    except (SyntaxError, ValueError):
        node = None
    if isinstance(node, ast.Name):
        return FactorSpec("", quoted.get(node.id, node.id))
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        raise FormulaError(f"{shown!r} is not a column or a term. Compute it as a column first.")
    kind = node.func.id
    if kind not in KINDS:
        raise FormulaError(
            f"{shown!r} is not a term; the functions are {listing(['const', *KINDS])}. "
            "Compute anything else as a column first."
        )
    if len(node.args) != 1 or not isinstance(node.args[0], ast.Name):
        raise FormulaError(f"In {shown!r}, {kind} takes one name, and then options such as k=5.")
    name, grammar = quoted.get(node.args[0].id, node.args[0].id), KINDS[kind]
    valid = [*(["k"] if grammar.margins else []), *grammar.options]
    options = {}
    sizes: tuple[int | None, ...] = (None,) * (len(grammar.margins) + 1)
    for option in node.keywords:
        if option.arg not in valid:
            advice = suggestion(str(option.arg), valid) if valid else "It takes none."
            raise FormulaError(f"In {shown!r}, {kind} has no option {option.arg!r}. {advice}")
        try:
            value = ast.literal_eval(option.value)
        except (ValueError, TypeError):
            raise FormulaError(
                f"In {shown!r}, {option.arg} must be a number, a tuple or quoted text."
            ) from None
        try:
            if option.arg == "k":
                sizes = basis_sizes(value, grammar.margins)
            else:
                grammar.options[option.arg](value)
                options[option.arg] = value
        except OptionError as error:
            raise FormulaError(f"In {shown!r}: {error}") from None
    return FactorSpec(kind, name, sizes, options)


def _check_terms(formula: Formula) -> None:
    seen: dict[frozenset[str], str] = {}
    for term in formula.terms:
        if term.key in seen or (term.factors and term.label == "Intercept"):
            raise FormulaError(
                f"The terms {seen.get(term.key, 'Intercept')!r} and {term.label!r} overlap. "
                "Keep one."
            )
        seen[term.key] = term.label
        others = [factor for factor in term.factors if factor.kind != "re"]
        if len(others) < len(term.factors) and (
            len(term.factors) > len(others) + 1 or any(f.kind for f in others)
        ):
            raise FormulaError(
                f"{term.label!r}: re() stands alone, or with numeric columns for random slopes, as "
                "in x:re(g). For nested groups, write re(g) + re(h) with labels that are unique."
            )
        if sum(bool(f.kind and KINDS[f.kind].margins) for f in term.factors) > 1:
            raise FormulaError(
                f"{term.label!r} multiplies two smooth factors. An interaction may hold one, "
                "with scalar or categorical columns."
            )
    if formula.response in formula.scalar_names:
        raise FormulaError(f"The response {formula.response!r} is also a covariate. Remove it.")
    for name in formula.curve_names:
        formula.recovery_options(name)
