"""Gather a fit's results and figures, and fill in the page."""

import base64
import textwrap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayes_cq.checks import exceedance
from bayes_cq.data.observations import Observations
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.page.words import (
    MainEffect,
    bands_in_words,
    evidence_in_words,
    findings_in_words,
    groups_in_words,
    number,
    p_in_words,
    term_in_words,
    when_in_words,
)
from bayes_cq.plots import findings
from bayes_cq.plots.accessor import Plots
from bayes_cq.plots.fans import by_covariate, draw_changes, draw_quantile_effect
from bayes_cq.plots.fonts import NO_FONT
from bayes_cq.plots.scenarios import scenario_figure
from bayes_cq.plots.style import lay_panels, png
from bayes_cq.results.outputs import description
from bayes_cq.results.outputs.description import calibration_note
from bayes_cq.results.outputs.priors import prior_table
from bayes_cq.results.quantiles.contrasts import Comparison
from bayes_cq.results.quantiles.distribution import USUAL_LEVELS
from bayes_cq.results.quantiles.quantities import Values
from bayes_cq.results.quantiles.scenarios import crossed
from bayes_cq.results.quantiles.slopes import quantile_effect, slope_draws
from bayes_cq.results.quantiles.tables import headlines, usual_comparison
from bayes_cq.results.questions.about_effects import Questions
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arrays import Array, even_places
from bayes_cq.support.errors import DataWarning, collected_warnings, warn
from bayes_cq.support.progress import stage, waiting
from bayes_cq.support.threads import one_blas_thread
from bayes_cq.support.wording import alike
from bayes_cq.terms.rough_functional import RoughFunctional
from bayes_cq.version import __version__

_LEVELS = (0.1, 0.5, 0.9)
_EFFECT_LEVELS = np.array([0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95])
_DRAWS = 400
_MOST_FANS, _MOST_LEVELS, _MOST_SCENARIOS = 4, 8, 60

#: For a simulated study: by covariate, the true effect of a step on some quantiles.
Truths = Mapping[str, Callable[[float, Array], Array]]


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str
    is_wide: bool = False


def report_page(
    specification: Specification,
    state: FitState,
    title: str | None = None,
    note: str | None = None,
    scenarios: pd.DataFrame | None = None,
    truths: Truths | None = None,
) -> bytes:
    # The page itself says what is extrapolated.
    with collected_warnings() as caught, waiting("Writing the report"), one_blas_thread():
        content = _content(specification, state, scenarios, truths or {})
    for message in {text for _, text in caught if text == NO_FONT}:
        warn(message, DataWarning)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"number": number, "alike": alike, "p": p_in_words}
    template = resources.files("bayes_cq.page").joinpath("page.html").read_text(encoding="utf-8")
    title = title or f"What moves {state.data.response_name}"
    page = environment.from_string(template).render(
        title=title, note=note, version=__version__, **content
    )
    return page.encode()


def _content(
    specification: Specification, state: FitState, scenarios: pd.DataFrame | None, truths: Truths
) -> dict[str, Any]:
    data, posterior, formula = state.data, state.posterior, specification.formula
    design = state.design
    terms = list(
        {t.label: t for t in (*design.form_terms[::-1], *design.formula_terms[1:])}.values()
    )
    terms.sort(key=lambda term: design.labels.index(term.label))
    stage("tests and checks")
    tests, plot = Questions(state).test_effects(), Plots(state)
    check = exceedance.check(specification, state, data, np.array(USUAL_LEVELS))
    stage("effects")
    # A picture needs fewer draws. Printed numbers take all, so that they are the fit's own.
    few = state.with_draws(even_places(len(posterior.draws), _DRAWS))
    rough = {f.name for term in terms for f in term.factors if isinstance(f, RoughFunctional)}
    name, asked, curves, whens = data.response_name, Comparison.asked(_LEVELS), [], []
    effects = list(_main_effects(state))
    for curve in list(data.covariates.curves)[:_MOST_FANS]:
        slopes, draws = slope_draws(few, curve, asked)
        if "t" in (slope := quantile_effect(curve, asked, slopes, draws)).dims:
            whens += [bands_in_words(slope)] if curve in rough else when_in_words(slope, draws)
            curves.append(slope)
    changes = [(effect.headline.change.in_words, effect.lines) for effect in effects]
    pairs = {} if data.grades else dict(_pairs(state))
    stage("figures")
    return {
        "findings": findings_in_words(data, effects) + whens + groups_in_words(state),
        "panels": [_panels(data, effects, truths)] if effects else [],
        "slopes": [
            _picture(partial(draw_quantile_effect, result=s), _slope_caption(s)) for s in curves
        ],
        "grades": data.grades,
        "pairs": pairs,
        "response": data.title(name),
        "subjects": len(data.response),
        "censored": 0 if data.censoring is None else sum(data.censoring.counts.values()),
        "cautions": [text for text in (*posterior.problems, calibration_note(state)) if text],
        "choices": description.unusual_choices(state),
        "terms": [
            (t.label, term_in_words(t, design), evidence_in_words(test), test.p_null)
            for t, test in ((t, tests.loc[t.label]) for t in terms)
        ],
        "bands": list(_band_pictures(state, scenarios)),
        "scenarios": None if scenarios is None else _scenario_rows(scenarios),
        "changes": changes,
        "has_dagger": any(line.extrapolated for _, lines in changes for line in lines),
        "effects": [
            _picture(partial(plot.tests, term.label), f"What lies behind the test of {term.label}.")
            for term in terms
            if np.sum([len(axis.points) > 1 for axis in term.display()[0]]) <= 2
        ],
        "check": check,
        "check_pictures": [
            _picture(
                partial(findings.calibration, finding=check),
                f"How often {name} really fell below each fitted quantile.",
            ),
            _picture(
                partial(findings.calibration, finding=check, along="pit"),
                "Where each subject lies within its own fitted distribution.",
            ),
        ],
        "facts": description.facts(formula, state),
        "priors": list(prior_table(state).itertuples()),
        "converged": not posterior.problems,
        "sampler": description.summary(state, 0.9) if posterior.diagnostics else None,
    }


def _slope_caption(slope: xr.Dataset) -> str:
    name, response = slope.attrs["covariate"], slope.attrs["response"]
    return (
        f"When {name} matters, for low (0.1), middle and high values. "
        f"Below 0, more {name} then goes with less {response}."
    )


def _pairs(state: FitState) -> Iterator[tuple[str, list[Any]]]:
    """For each category that has more pairs than the table of effects shows."""
    for name, levels in state.data.levels.items():
        if 2 < len(levels) <= _MOST_LEVELS and name not in state.design.group_names:
            yield name, list(Questions(state).pairwise(name, 0.5).itertuples())


def _band_pictures(state: FitState, scenarios: pd.DataFrame | None) -> Iterator[Picture]:
    data, plot = state.data, Plots(state)
    if scenarios is not None:
        yield _encoded(scenario_figure(scenarios, data.response_name), "The study's scenarios.")
    if data.censoring and data.censoring.survival:
        levels = (n for n in data.covariates.labels if n not in state.design.group_names)
        by = next((name for name in levels if len(data.levels[name]) <= _MOST_LEVELS), None)
        yield _picture(partial(plot.survival, by), "With all else typical. Steps are the records.")
    typical, who = crossed(state, {}), " of a new group" * bool(state.design.group_names)
    draw = partial(plot.quantiles, typical.rows, curves=typical.curves)
    yield _picture(
        draw, f"From low to high values of {data.response_name}, for a typical subject{who}."
    )
    many_valued = [name for name, x in data.covariates.numbers.items() if len(np.unique(x)) > 2]
    for name in many_valued[:_MOST_FANS]:
        yield _picture(
            partial(plot.fan, name, _LEVELS, points=True),
            f"Along {name}, with all else typical. Dots are the records.",
        )
    if state.design.index:
        yield _picture(partial(plot.index, _LEVELS), "Along the index. Dots are the records.")
    for name in list(data.covariates.curves)[:_MOST_FANS]:
        ends = crossed(state, {name: {"quantiles": [0.2, 0.8]}})
        rows = ends.rows.set_axis([f"low {name}", f"high {name}"])
        caption = (
            f"With the {name} curve at its 20th and at its 80th percentile, and all else typical."
        )
        yield _picture(partial(plot.quantiles, rows, curves=ends.curves), caption)


def _scenario_rows(scenarios: pd.DataFrame) -> dict[str, Any]:
    names = [*scenarios.attrs["varied"], "tau"]
    shown = scenarios[:_MOST_SCENARIOS]
    rows = [([line[n] for n in names], line) for _, line in shown.iterrows()]
    return {
        "names": [*names[:-1], "quantile"],
        "rows": rows,
        "has_dagger": shown.extrapolated.any(),
        "hidden": len(scenarios) - len(shown),
        "level": scenarios.attrs["level"],
    }


def _main_effects(state: FitState) -> Iterator[MainEffect]:
    asked = usual_comparison(state, None, _EFFECT_LEVELS)
    places = _EFFECT_LEVELS.searchsorted(_LEVELS)
    for headline in headlines(state, asked, most_levels=_MOST_LEVELS):
        shown, gap = headline.result, None
        if not state.data.grades:
            pair = (Values(*(part[:, [at]] for part in headline.values)) for at in places[:2])
            gap = Comparison.asked(_LEVELS[0]).summary(state, asked.of(*pair)).isel(tau=0)
            shown = shown.isel(tau=places)
        yield MainEffect(headline, list(shown.to_dataframe().itertuples()), gap)


def _panels(data: Observations, effects: list[MainEffect], truths: Truths) -> Picture:
    """As `Plots.effects`."""
    each, figure = by_covariate(e.headline for e in effects), Figure(layout="constrained")
    for ax, (name, own) in zip(lay_panels(figure, len(each), False), each.items(), strict=True):
        step = own[0].step
        truth = truths[name](step, _EFFECT_LEVELS) if step and name in truths else None
        draw_changes(ax, own, data.title(data.response_name), truth)
    caption = f"What each thing goes with, from low to high values of {data.response_name}."
    return replace(_encoded(figure, caption), is_wide=True)


def _picture(draw: Callable[..., Any], caption: str) -> Picture:
    figure = Figure(figsize=(5.6, 4.0), layout="constrained")
    draw(ax=(ax := figure.subplots()))
    # Users' names can be longer than the figure is wide.
    for text, width in ((ax.title, 52), (ax.xaxis.label, 56), (ax.yaxis.label, 40)):
        text.set_text(
            "\n".join(textwrap.fill(line, width) for line in text.get_text().splitlines())
        )
    return _encoded(figure, caption)


def _encoded(figure: Figure, caption: str) -> Picture:
    return Picture(f"data:image/png;base64,{base64.b64encode(png(figure, 120)).decode()}", caption)
