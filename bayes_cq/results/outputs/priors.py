"""Every prior of a fit, in words."""

from collections.abc import Iterator
from dataclasses import asdict

import pandas as pd

from bayes_cq.design.precision import SIDES
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.specification.hyperpriors import FullSize, Gamma, Hyperprior

_MEANINGS = {
    "null": "the size of the plain effect of {}, in logits",
    "y": "how much the effect of {} varies along the response, in logits",
    "group": "how much the groups of {} differ, in logits",
    "rough": "the size of the rough part of {}",
    "spread": "how much {} changes the log of the spread",
    "lower_tail": "how much {} stretches the lower side alone, in the log of its spread",
    "upper_tail": "how much {} stretches the upper side alone, in the log of its spread",
    "shape": "how far the errors' shape departs from the link's own",
}


def prior_table(state: FitState) -> pd.DataFrame:
    rows = {name: rest for name, *rest in _rows(state)}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "meaning", "argument"])
    return table.rename_axis("parameter")


def _rows(state: FitState) -> Iterator[tuple[str, str, str, str]]:
    design, precision = state.design, state.precision
    for choice in (choice for choice in design.choices if choice.argument == "Prior(effects=)"):
        name = choice.name.removeprefix("prior on ")
        meaning = f"the effect of {name} on the median, in the response's units"
        yield f"effect of {name}", f"normal: {choice.value}", meaning, choice.argument
    for name, (label, direction), hyperprior, penalty in zip(
        precision.names, precision.owners, precision.hyperpriors, precision.penalties, strict=True
    ):
        part, argument = direction.partition("_")[0], f"Prior(terms={{{label!r}: ...}})"
        bends = "how much the effect of {}" + " on the spread" * (part == "spread") + " bends"
        meaning = _MEANINGS.get(direction, bends).format(label)
        if (label, direction) == (design.labels[0], "y"):
            meaning = "how far the baseline departs from a straight line, in logits"
        if (label, direction) == (design.labels[0], "null"):
            meaning = "the size of the baseline's level and slope, in logits"
            argument = "Prior(shrink=False)"
        elif isinstance(hyperprior, FullSize) and direction in SIDES:
            meaning += "; widened, since the data show such an effect"
        elif isinstance(hyperprior, FullSize):
            meaning += "; so wide that the effect keeps its full size"
        if least := min(precision.fixed[penalty > 0] / penalty[penalty > 0], default=0.0):
            meaning += f"; held below about {least**-0.5:.2g}"
        argument = f"Prior({part}=)" if part in ("spread", "shape") else argument
        yield name, _in_words(hyperprior), meaning, argument
    of_eta = slice(design.form.of_spread.start)
    if len(free := precision.fixed[of_eta][~precision.penalties[:, of_eta].any(axis=0)]):
        yield (
            "unpenalised",
            "flat" if free[0] < 1e-8 else f"Normal(0, {free[0] ** -0.5:.3g})",
            "each coefficient that no σ governs, such as the baseline's level and slope",
            "Prior(unpenalized_scale=)",
        )
    if design.shape is not None:
        deviations = precision.fixed[design.shape_slice] ** -0.5
        meaning = "the point about which a distribution widens, in logits from its median"
        yield "pivot", f"Normal(0, {deviations[0]:.3g})", meaning, "shape="
        if design.shape.ends.size:
            meaning = "the log of each far tail's length"
            yield "far tails", f"Normal(0, {deviations[-1]:.3g})", meaning, "shape="
    if design.correlated_pairs:
        meaning = "of a group's effects; nearly flat"
        yield "correlations", "tanh of Normal(0, 1)", meaning, "(1 + x || g)"


def _in_words(hyperprior: Hyperprior | None) -> str:
    if hyperprior is None:
        return "flat in log λ"
    given = ", ".join(f"{key}={value:.3g}" for key, value in asdict(hyperprior).items())
    return (
        f"λ ~ Gamma({given})"
        if isinstance(hyperprior, Gamma)
        else f"σ ~ {type(hyperprior).__name__}({given})"
    )
