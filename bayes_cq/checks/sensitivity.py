"""Refit under other priors and settings, and measure how far the answers move."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.checks.conclusions import Answers, compared, verdict, watched
from bayes_cq.checks.finding import Finding
from bayes_cq.checks.jobs import Outcomes, Refits, run_jobs
from bayes_cq.data.covariates import Covariates
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.plan.choices import Departure
from bayes_cq.results.effects.of_terms import effect_tests
from bayes_cq.specification.grid import MOST_POINTS, Grid
from bayes_cq.specification.hyperpriors import HalfStudentT, Hyperprior
from bayes_cq.specification.prior import Prior
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import BayesCQError, OptionError
from bayes_cq.support.wording import listing

# All refits share their random numbers, so few draws tell them apart.
_DRAWS = 400
BASELINE = "the fit itself"
_SETTINGS = (
    "grid", "learning_rate", "y_penalty", "link", "prior", "spread", "shape", "tails", "likelihood",
)  # fmt: skip


@dataclass(frozen=True)
class Variation:
    specification: Specification
    departure: Departure = field(default_factory=Departure)
    kind: str = field(default="setting", compare=False)
    #: Whether it bears on ``ok``. A setting that nobody asked about is only reported.
    counts: bool = field(default=False, compare=False)
    #: Whether the fit's coefficients mean the same under it, and so are a start.
    keeps_design: bool = field(default=False, compare=False)

    @classmethod
    def of(
        cls, specification: Specification, change: Mapping[str, Any], asked: bool
    ) -> "Variation":
        is_prior = set(change) == {"prior"}
        kind = "prior" if is_prior else "setting"
        varied = specification._varied(**change)
        others = replace(
            varied, prior=specification.prior, learning_rate=specification.learning_rate
        )
        keeps_design = others == specification
        return cls(varied, kind=kind, counts=is_prior or asked, keeps_design=keeps_design)

    def refit(self, state: FitState, refits: Refits) -> FitState:
        options = {"departure": self.departure, "near": state if self.keeps_design else None}
        return refits.fit(self.specification, state.data, _DRAWS, **options)


def default_variations(specification: Specification, state: FitState) -> dict[str, Variation]:
    priors: dict[str, Hyperprior] = {
        # A third and three times the default's scale, as power-scaling has those powers.
        "half-Cauchy(0.17)": HalfStudentT(0.5 / 3),
        "half-Cauchy(0.5)": HalfStudentT(0.5),
        "half-Student-t(1.5, df=3)": HalfStudentT(1.5, 3),
    }
    prior, scale = specification.prior, specification.prior.unpenalized_scale
    changes: dict[str, dict[str, Any]] = {
        f"hyperprior {name}": {
            "prior": replace(prior, hyperprior=hyperprior, terms={}, select=False)
        }
        for name, hyperprior in priors.items()
    }
    for other in (25.0,) if scale == 100.0 else (100.0,):
        changes[f"unpenalised scale {other:g}"] = {"prior": replace(prior, unpenalized_scale=other)}
    if prior.effects:
        changes["no prior on effects"] = {"prior": replace(prior, effects={})}
    for factor in (1 / 3, 3.0):
        if state.design.spread_terms:
            varied = replace(prior, spread=prior._of_spread()._narrowed(factor))
            changes[f"spread prior × {factor:.2g}"] = {"prior": varied}
        if state.design.shape is not None:
            varied = replace(prior, shape=prior._of_shape()._narrowed(factor))
            changes[f"shape prior × {factor:.2g}"] = {"prior": varied}
    penalty = "curvature" if specification.y_penalty == "slope" else "slope"
    changes[f"{penalty} penalty along y"] = {"y_penalty": penalty}
    data, dependence = state.data, state.design.dependence
    has_sandwich = dependence.clusters(data) or data.sampled or data.timeline
    if not (state.design.exact or has_sandwich):
        for factor in (0.8, 1.25):
            changes[f"learning rate × {factor}"] = {
                "learning_rate": factor * state.posterior.learning_rate
            }
    variations = {
        name: Variation.of(specification, change, False) for name, change in changes.items()
    }

    thresholds = state.design.thresholds
    size = len(thresholds.values)
    for count in () if thresholds.discrete else (max(size // 2, 4), min(2 * size, MOST_POINTS)):
        # A fixed rate is per threshold, so it has to follow their number.
        rate = specification.learning_rate
        rate = rate if isinstance(rate, str) else rate * size / count
        grid = _resized(specification.grid, count)
        regridded = replace(specification, grid=grid, learning_rate=rate)
        variations[f"{count} thresholds"] = Variation(regridded, keeps_design=True)
    for stretch in (0.75, 1.5):
        variations[f"basis sizes × {stretch}"] = Variation(specification, Departure(stretch))
    for choice in state.design.choices:
        if choice.runner_up:
            departure = Departure(forced={choice.name: choice.runner_up})
            variations[f"{choice.runner_up} {choice.name}"] = Variation(specification, departure)
    return {name: v for name, v in variations.items() if v != Variation(specification)}


def _resized(grid: Any, size: int) -> Any:
    """The same range and spacing, with another number of thresholds."""
    if isinstance(grid, tuple):
        return np.interp(np.linspace(0, 1, size), np.linspace(0, 1, len(grid)), grid)
    if grid == "auto" or grid.isotonic_range is None:
        return replace(Grid() if grid == "auto" else grid, size=size)
    first, last = (1 + (np.array(grid.isotonic_range) - 1) * (size - 1) / (grid.size - 1)).tolist()
    return replace(grid, size=size, isotonic_range=(int(first), int(np.ceil(last))))


def given_variations(specification: Specification, given: Any) -> dict[str, Variation]:
    if not isinstance(given, Mapping) or not given:
        raise OptionError("variations must map names to priors, as in {'tight': cq.Prior(...)}.")
    variations = {}
    for name, change in given.items():
        change = {"prior": change} if isinstance(change, Prior) else change
        if not isinstance(change, Mapping) or not set(change) <= set(_SETTINGS):
            raise OptionError(
                f"The variation {name!r} must be a cq.Prior, or a dict with keys among "
                f"{listing(_SETTINGS)}."
            )
        variations[str(name)] = Variation.of(specification, change, True)
    return variations


def refit_all(
    specification: Specification,
    state: FitState,
    variations: Mapping[str, Variation],
    read: Callable[[FitState], Any],
    refits: Refits,
) -> Outcomes:
    """What ``read`` finds in the `BASELINE`, and then under each variation."""
    # The baseline is refitted too, so that engine and seed are the same on both sides.
    every = {BASELINE: Variation(specification, keeps_design=True), **variations}
    jobs = {name: partial(_read_refit, v, state, read) for name, v in every.items()}
    outcomes = run_jobs(jobs, "Refitting", refits)
    if BASELINE not in outcomes.results:
        raise BayesCQError(f"There is nothing to compare.{outcomes.note}")
    return outcomes


def _read_refit(variation: Variation, fit: FitState, read: Any, refits: Refits) -> Any:
    return read(variation.refit(fit, refits))


def _answers(state: FitState, rows: Covariates, tau: Array) -> Answers:
    return Answers.of(*watched(state, rows, tau), effect_tests(state, 0.95).p_null)


def by_refits(
    specification: Specification,
    state: FitState,
    variations: Mapping[str, Variation],
    rows: Covariates,
    tau: Array,
    refits: Refits,
) -> Finding:
    read = partial(_answers, rows=rows, tau=tau)
    outcomes = refit_all(specification, state, variations, read, refits)
    if len(outcomes.results) == 1:
        raise BayesCQError(f"There is nothing to compare.{outcomes.note}")
    first, *_ = outcomes.results.values()
    lines = {
        name: compared(first, own) for name, own in outcomes.results.items() if own is not first
    }
    table = pd.DataFrame.from_dict(lines, orient="index").rename_axis("variation")
    table["kind"] = [variations[name].kind for name in table.index]
    counts = np.array([variations[name].counts for name in table.index])
    details = {"p_null": pd.DataFrame({name: a.p_null for name, a in outcomes.results.items()}).T}
    ok = not table.sensitive[counts].any()
    return outcomes.finding(verdict(table, counts), ok, table, "sensitivity", details)
