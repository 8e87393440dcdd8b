"""Read a formula into term specifications. Nothing in it is ever evaluated."""

import ast
import keyword
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayes_cq.specification.combinations import check_monotone, check_terms
from bayes_cq.specification.formula import INDEX, FactorSpec, Formula, TermSpec
from bayes_cq.specification.functions import NAMED
from bayes_cq.specification.grammar import KINDS, basis_sizes
from bayes_cq.specification.spellings import ADVICE, POWER, REST, SYNONYMS, respelled
from bayes_cq.support.errors import FormulaError, OptionError
from bayes_cq.support.wording import listing, suggestion

_MOST_CHARACTERS = 10_000
_MOST_TERMS = 300
# Of a formula in an error.
_MOST_SHOWN = 120
_EXAMPLE = "as in 'y ~ const(z) + x + ff(w)'"
# const(a + b) is not Python when it holds a colon, so it is read as the product marker:(a + b).
_CONSTANT_MARKER = "__const__"
_TOKENS = (
    r"""(?:`(?P<quoted>[^`]+)`|"[^"]*"|'[^']*'|\.?\d[\w.]*|(?P<word>[^\W\d][\w.]*))"""
    r"(?P<call>\s*\()?"
)
_SURV = re.compile(
    r"\s*Surv\(\s*(?:(?:time\s*=\s*)?(?P<entry>\w+)\s*,\s*)?(?:time2?\s*=\s*)?(?P<time>\w+)\s*,"
    r"""\s*(?:event\s*=\s*)?(?P<event>\w+)\s*(?:==\s*(?P<code>[\w.]+|"[^"]*"|'[^']*')\s*)?\)"""
)


def parse_formula(text: str) -> Formula:
    """Read ``text``, or raise a `FormulaError` that says what is wrong with it."""
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be text, {_EXAMPLE}; got {text!r}.")
    if len(text) > _MOST_CHARACTERS:
        raise FormulaError(f"The formula has more than {_MOST_CHARACTERS} characters. Shorten it.")
    quoted: dict[str, str] = {}
    prepared, survival = _without_surv(_prepare(text, quoted), quoted)
    left, right = _split(_respelled(prepared, quoted), text)
    response = [_read_factor(factor, quoted) for term in left for factor in term.factors]
    if len(response) != 1 or response[0].kind or response[0].name in (_CONSTANT_MARKER, REST):
        raise FormulaError(f"The left side of ~ must be the name of one column, {_EXAMPLE}.")
    if response[0].function.startswith("^-"):
        raise FormulaError(
            f"{response[0].label} falls as the response rises. Use log(), or a positive power."
        )
    if not any(str(term) == "1" for term in right):
        raise FormulaError("The intercept cannot be removed: it is the response's baseline CDF.")
    terms = _told_apart([_read_term(term, quoted) for term in right if str(term) != "1"])
    formula = Formula(response[0].name, (TermSpec(()), *terms), (), response[0].function, survival)
    check_terms(formula)
    return formula


def _without_surv(prepared: str, quoted: Mapping[str, str]) -> tuple[str, dict[str, Any]]:
    """The formula with the time alone on its left, and what else ``Surv()`` held."""
    if not (match := _SURV.match(prepared)):
        return prepared, {}
    entry, event = (quoted.get(match[key], match[key]) for key in ("entry", "event"))
    code = match["code"] and quoted.get(match["code"], match["code"]).strip("'\"")
    return match["time"] + prepared[match.end() :], {"event": event, "entry": entry, "code": code}


def _told_apart(terms: list[TermSpec]) -> list[TermSpec]:
    """A date may have a trend and seasons, and those need different labels."""
    kinds = {(f.label, f.options.get("cyclic")) for t in terms for f in t.factors if f.kind == "s"}

    def tagged(factor: FactorSpec) -> FactorSpec:
        shared = sum(label == factor.label for label, _ in kinds) > 1
        period = factor.options.get("cyclic")
        return replace(factor, tag=f", cyclic={period!r}") if shared and period else factor

    return [replace(term, factors=tuple(map(tagged, term.factors))) for term in terms]


def names_in(text: str) -> set[str]:
    """Every word of a formula that could name a column, even in a term that it takes away."""
    return {
        match["quoted"] or match["word"]
        for match in re.finditer(_TOKENS, text)
        if not match["call"]
    } - {None}


def with_rest(text: str, terms: list[str]) -> str:
    """The formula with ``terms`` in place of its dot."""
    written = " + ".join(terms) or "1"
    if not re.search(r"~\s*\.\s*(?:$|[-+])|\+\s*\.\s*(?:$|[-+])|\(\s*\.\s*\)", text):
        written = f"({written})"
    return re.sub(rf"{_TOKENS}|(?P<dot>\.)", lambda m: written if m["dot"] else m[0], text)


def as_written(name: str) -> str:
    return name if _is_plain(name) else f"`{name}`"


def _is_plain(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name)


def _unquoted(text: str, quoted: Mapping[str, str]) -> str:
    text = re.sub(rf"{POWER}\((\w+), ([^()]*)\)", r"\1^\2", text).replace(REST, ".")
    return re.sub(r"__name\d+__", lambda match: quoted.get(match[0], ""), text)


def _respelled(prepared: str, quoted: Mapping[str, str]) -> str:
    try:
        return respelled(prepared)
    except ValueError as error:
        raise FormulaError(
            _unquoted(str(error), {k: f"`{n}`" for k, n in quoted.items()})
        ) from None


def with_form(formula: Formula, spread: str, tails: str) -> Formula:
    """The formula with the terms that those name: "auto", "none", or a right side."""
    whole = replace(
        formula,
        spread=formula.usual_spread if spread == "auto" else _named(formula, "spread", spread),
        tails=() if tails == "auto" else _named(formula, "tails", tails),
    )
    check_monotone(whole)
    for name in whole.curve_names:
        whole.recovery_options(name)
    return whole


def _named(formula: Formula, argument: str, text: str) -> tuple[TermSpec, ...]:
    if text == "none":
        return ()
    if not isinstance(text, str) or "~" in re.sub("`[^`]*`", "", text).lstrip().lstrip("~"):
        raise OptionError(
            f'{argument} must be "auto", "none", or terms such as "x + ff(w)"; got {text!r}.'
        )
    try:
        terms = parse_formula(f"`{formula.response}` ~ {text.lstrip().lstrip('~')}").terms[1:]
    except FormulaError as error:
        raise FormulaError(f"In {argument}: {error}") from None
    if any(term.is_index or REST in term.key for term in terms):
        raise FormulaError(f"In {argument}, write the terms out, with no index() and no dot.")
    if fixed := [term.label for term in terms if not term.varies_along_y]:
        raise FormulaError(
            f"In {argument}, write {listing(fixed)} without const() or re(): a term of the "
            f"{argument} has no y to be constant in, and groups enter it as C(name)."
        )
    # The same factors in another order are the same term, and take the formula's label.
    order = {term.key: [factor.label for factor in term.factors] for term in formula.terms}
    return tuple(
        TermSpec(tuple(sorted(t.factors, key=lambda f: order[t.key].index(f.label))))
        if t.key in order
        else t
        for t in terms
    )


def _prepare(text: str, quoted: dict[str, str]) -> str:
    """Swap awkward names for plain ones, noted in ``quoted``, and rewrite ``const(``."""

    def is_value(match: re.Match[str]) -> bool:
        """R's c(5, 5) after an option's name, and not pffr's c(z)."""
        return text[: match.start()].rstrip().endswith("=")

    def replace(match: re.Match[str]) -> str:
        name = match["quoted"] or match["word"]
        if name is None:
            return match[0]
        if match["call"] and match["word"]:
            return (
                f"{_CONSTANT_MARKER}:("
                if name in ("const", "c") and not is_value(match)
                else f"{SYNONYMS.get(name, name)}("
            )
        if not _is_plain(name) and not (match["word"] and name in ("True", "False", "None")):
            alias = next((a for a, n in quoted.items() if n == name), f"__name{len(quoted)}__")
            quoted[alias], name = name, alias
        return name + (match["call"] or "")

    return re.sub(_TOKENS, replace, text)


def _split(prepared: str, text: str) -> tuple[Any, Any]:
    """The terms on each side of the tilde."""
    import formulaic.parser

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
    shown = _brief(_unquoted(factor.expr, quoted))
    try:
        node = ast.parse(factor.expr, mode="eval").body
    except (SyntaxError, ValueError):
        node = None
    if column := _read_column(node, quoted):
        return column
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        raise FormulaError(f"{shown!r} is not a column or a term. Compute it as a column first.")
    kind, argument = node.func.id, _unquoted(ast.unparse(node.args[0]), quoted) if node.args else ""
    if kind == "log" and (shifted := re.fullmatch(r"(\w+) \+ 1|1 \+ (\w+)", argument)):
        raise FormulaError(f"For {shown!r}, write log1p({shifted[1] or shifted[2]}).")
    if kind in (*NAMED, POWER):
        raise FormulaError(
            f"In {shown!r}, a function or a power other than 0 takes one column and nothing else. "
            "Compute anything else as a column first."
        )
    if kind not in KINDS:
        known = listing(["const", *KINDS, *NAMED], 20)
        advice = f"The functions are {known}. Compute anything else as a column first."
        raise FormulaError(
            f"{shown!r} is not a term. "
            f"{ADVICE[kind].format(argument) if kind in ADVICE else advice}"
        )
    grammar, read = KINDS[kind], _read_index if kind == INDEX else _read_column
    if len(node.args) != 1 or not (column := read(node.args[0], quoted)) or column.name == REST:
        raise FormulaError(f"In {shown!r}, {kind} takes one name, and then options such as k=5.")
    if column.function and grammar.role != "number":
        raise FormulaError(
            f"In {shown!r}, only a numeric column can be transformed. Transform its values first."
        )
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
                within = option.arg == "within"
                options[option.arg] = [quoted.get(n, n) for n in value] if within else value
        except OptionError as error:
            raise FormulaError(f"In {shown!r}: {error}") from None
    return replace(column, kind=kind, sizes=sizes, options=options)


def _read_column(node: ast.expr | None, quoted: Mapping[str, str]) -> FactorSpec | None:
    """A column, alone or under one function."""
    match node:
        case ast.Name(name):
            return FactorSpec("", quoted.get(name, name))
        case ast.Call(ast.Name(function), [ast.Name(name)], []) if function in NAMED:
            return FactorSpec("", quoted.get(name, name), function=function)
        case ast.Call(ast.Name(function), [ast.Name(name), power], []) if function == POWER:
            exponent = float(ast.unparse(power))
            return (
                FactorSpec("", quoted.get(name, name), function=f"^{exponent:g}")
                if exponent
                else None
            )
    return None


def _read_index(node: ast.expr, quoted: Mapping[str, str]) -> FactorSpec:
    text = ast.unparse(node)
    terms = tuple(
        _read_term(term, quoted) for term in _split(f"y ~ {text}", text)[1] if str(term) != "1"
    )
    if not terms or any(f.kind not in ("", "C", "ff") for term in terms for f in term.factors):
        raise FormulaError("index() sums columns, C() and ff() terms, as in index(x + ff(w)).")
    return FactorSpec(INDEX, " + ".join(term.label for term in terms), inside=terms)
