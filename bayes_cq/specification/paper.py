"""The paper's basis sizes and curve recovery, for terms that give none of their own."""

from dataclasses import replace

from bayes_cq.specification.formula import FactorSpec, Formula

_SIZE = 5
_PVE = 0.95


def with_paper_defaults(formula: Formula) -> Formula:
    def fill(factor: FactorSpec) -> FactorSpec:
        options = dict(factor.options)
        if factor.is_curve:
            given = formula.recovery_options(factor.name)
            if given.get("smooth", "fpca") == "fpca":
                options |= {"smooth": "fpca", "pve": given.get("pve", _PVE)}
        if options.get("effect") == "rough":
            return replace(factor, options=options)
        sizes = (*(size or _SIZE for size in factor.sizes[:-1]), factor.sizes[-1])
        return replace(factor, sizes=sizes, options=options)

    terms, spread, tails = (
        tuple(replace(term, factors=tuple(map(fill, term.factors))) for term in part)
        for part in (formula.terms, formula.spread, formula.tails)
    )
    return replace(formula, terms=terms, spread=spread, tails=tails)
