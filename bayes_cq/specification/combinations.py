"""Which factors and terms may stand together in a formula."""

from bayes_cq.specification.formula import Formula
from bayes_cq.specification.grammar import KINDS
from bayes_cq.support.errors import FormulaError
from bayes_cq.support.wording import listing


def check_terms(formula: Formula) -> None:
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
                "in x:re(g). For nested groups, write (1 | g/h)."
            )
        if sum(bool(f.kind and KINDS[f.kind].margins) for f in term.factors) > 1 and (
            sorted(f.kind for f in term.factors if f.kind and KINDS[f.kind].margins)
            not in (["s", "s"], ["ff", "s"])
        ):
            raise FormulaError(
                f"{term.label!r} multiplies too many smooth factors. Two may meet, as s(a):s(b) "
                "or s(a):ff(w)."
            )
        if term.is_index and (len(term.factors) > 1 or term.constant):
            raise FormulaError(
                f"{term.label!r}: index() stands alone, with no const() or interaction."
            )
    if sum(term.is_index for term in formula.terms) > 1:
        raise FormulaError(
            "A formula may hold one index(). Merge them, or write one as plain terms."
        )
    plain = [term.factors[0] for term in formula.terms if term.may_be_rough]
    for factor in formula.factors:
        if factor.options.get("effect") == "rough" and factor not in plain:
            raise FormulaError(
                f"A rough effect of {factor.name!r} stands alone, with no k, cyclic, interaction "
                'or index(). Remove those, or effect="rough".'
            )
    for name in set(formula.response_names) & {*formula.scalar_names, *formula.lags} - {
        formula.survival.get("entry")
    }:
        raise FormulaError(f"The response {name!r} is also a covariate. Remove it.")
    for name in formula.curve_names:
        formula.recovery_options(name)
    correlated = {factor.label for factor in formula.factors if factor.options.get("correlated")}
    if len(correlated) > 1:
        raise FormulaError(
            f"{listing(sorted(correlated))} all have correlated effects, and only one grouping "
            "can. Write the others with ||, as in (1 + x || g)."
        )
    check_monotone(formula)


def check_monotone(formula: Formula) -> None:
    for factor in (f for f in formula.factors if "monotone" in f.options):
        uses = sum(other.name == factor.name for other in formula.factors)
        alone = any(term.factors == (factor,) for term in formula.terms)
        if uses > 1 or not alone or factor.options.get("cyclic"):
            raise FormulaError(
                f"Quantiles are monotone in {factor.name!r} only if that is its one use. Remove it "
                "from other terms, interactions, spread= and tails=, and leave out cyclic."
            )
