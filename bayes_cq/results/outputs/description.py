"""A fit in words and in a table, for `summary`, `repr` and notebooks."""

import html

import numpy as np
import pandas as pd

from bayes_cq.inference.outcome.evidence import LEAST_FREEDOM
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.curves.groups import group_edf
from bayes_cq.results.effects.of_terms import effect
from bayes_cq.results.quantiles.group_spread import group_spread
from bayes_cq.results.quantiles.tables import effect_table, usual_comparison
from bayes_cq.support.errors import collected_warnings
from bayes_cq.support.wording import alike, listing, printable
from bayes_cq.terms.random_intercept import grouping_of

_METHOD_NAMES = {"eb": "empirical Bayes", "nuts": "NUTS"}
_EFFECTS = {
    "tau": "low, middle and high responses, in their own units",
    "grade": "the chance of each grade",
}
# With a rate this many times too high, a 90% band covers 82% of the time.
_MOST_EXCESS = 1.5
# A 90% band is set by its outer tenth, but most failing draws fail for a few subjects only.
_MOST_REJECTED = 0.25
# A category with more is left to `effect_table`.
_MOST_LEVELS = 30


def calibration_note(state: FitState) -> str | None:
    """Why this fit's bands should not be taken at their word, if there is a reason."""
    posterior = state.posterior
    is_literal = posterior.adjustment is None and posterior.learning_rate >= 1
    if is_literal and not state.design.exact:
        return (
            "The bands are too narrow: the literal likelihood counts each subject once for every "
            'threshold. Use learning_rate="auto", the default of cq.Model, for bands that cover.'
        )
    if (
        supported := posterior.supported_rate
    ) and posterior.learning_rate > _MOST_EXCESS * supported:
        return (
            f"The bands are too narrow: learning_rate={posterior.learning_rate:g} counts each "
            f"subject about {posterior.learning_rate / supported:.1f} times. These data support a "
            f'rate of about {supported:.2g}. Use that, or learning_rate="auto".'
        )
    if labels := _barely_replicated(state):
        return (
            f"The bands of {listing(labels)} may be too narrow: a side of the comparison lies in "
            "one or two clusters, which cannot show how much clusters differ. Only more will help."
        )
    if posterior.rejected > _MOST_REJECTED:
        return (
            f"The bands may be off: empirical Bayes approximates this posterior poorly, and "
            f"{posterior.rejected:.0%} of its draws fit the data far worse than they should. Use "
            'method="nuts", which needs no such approximation.'
        )
    return None


def _barely_replicated(state: FitState) -> list[str]:
    evidence, design = state.evidence, state.design
    if evidence is None or not evidence.is_observed:
        return []
    terms = (term for term in design.terms[1:] if not grouping_of(term))
    return [
        t.label
        for t in terms
        if evidence.freedom_of(np.r_[design.slices[t.label]]) <= LEAST_FREEDOM
    ]


def plan_table(state: FitState) -> pd.DataFrame:
    rows = {c.name: (c.value, c.reason, c.argument) for c in state.design.choices}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "reason", "argument"])
    return table.rename_axis("choice")


def unusual_choices(state: FitState) -> list[str]:
    return [f"{c.name}: {c.value}. {c.reason}" for c in state.design.choices if c.unusual]


def edf_by_term(state: FitState) -> pd.Series:
    design, posterior = state.design, state.posterior
    edf = {label: posterior.edf[design.owners == label].sum() for label in design.labels}
    return pd.Series(edf | group_edf(state), name="edf").rename_axis("term")


def summary(state: FitState, level: float) -> pd.DataFrame:
    design, precision, posterior = state.design, state.precision, state.posterior
    table = edf_by_term(state).to_frame()
    sizes = {term.label: term.size for term in (*design.form_terms[::-1], *design.formula_terms)}
    table.insert(0, "coefficients", pd.Series(sizes))
    table[["estimate", "lower", "upper"]] = np.nan
    for term in (*design.terms, *design.inner_terms):
        if term.size == 1:
            result = effect(state, term.label, level, "pointwise")
            table.loc[term.label, list(result)] = [part.item() for part in result.values()]
    for (label, direction), lam in zip(precision.owners, posterior.lam_estimate, strict=True):
        table.loc[label, f"sigma_{direction}"] = lam**-0.5
    if posterior.diagnostics:
        owners = [*design.owners, *(label for label, _ in precision.owners)]
        worst = {"r_hat": "max", "ess_bulk": "min", "ess_tail": "min"}
        table = table.join(
            pd.DataFrame(dict(posterior.diagnostics), owners).groupby(level=0).agg(worst)
        )
        table["divergences"] = int(posterior.sample_stats["diverging"].sum())
    return table.dropna(axis=1, how="all")


def facts(formula: str, state: FitState) -> list[tuple[str, str]]:
    """The lines above the table, as (name, text)."""
    data, design, posterior = state.data, state.design, state.posterior
    subjects = f"{len(data.response)} rows"
    if (data.weights != 1).any():
        subjects += f", of total weight {data.weights.sum():g}"
    if ways := design.dependence.clusters(data):
        subjects += f", in {' by '.join(str(own.max() + 1) for own in ways.values())} clusters"
    if data.dropped:
        subjects += f"; {data.dropped} dropped for missing values"
    method = f"{_METHOD_NAMES[posterior.method]}, {design.link_name} link"
    how = "fixed" if posterior.adjustment is None else "learned"
    lines = [
        ("Formula", formula),
        ("Method", f"{method}, {len(posterior.draws)} draws"),
        ("Data", subjects),
        ("Grid", design.thresholds.in_words),
        ("Learning rate", f"{posterior.learning_rate:.3g} ({how})")
        if not design.exact
        else ("Likelihood", "exact"),
    ]
    if count := posterior.dropped_divergences:
        lines.append(
            ("Repeated", f"{count} transitions diverged in a first run, which was dropped")
        )
    if data.grades:
        lines.append(
            ("Response", f"{' < '.join(data.grades)}, which count as 1 to {len(data.grades)}")
        )
    if data.censoring is not None and data.censoring.counts:
        lines.append(
            ("Censored", ", ".join(f"{n} {kind}" for kind, n in data.censoring.counts.items()))
        )
    if design.group_terms:
        unit = f" {data.units[data.response_name]}" if data.response_name in data.units else ""
        for term, sd in group_spread(state, 0.9).to_dataframe().iterrows():
            band = f"90% band {sd.lower:.3g} to {sd.upper:.3g}"
            size = (
                f"{sd.estimate:.2f}" if term not in design.labels else f"sd {sd.estimate:.3g}{unit}"
            )
            lines.append(("Groups", f"{term}: {size} ({band})"))
    if design.spread_terms:
        lines.append(("Spread", f"depends on {', '.join(t.label for t in design.spread_terms)}"))
    if design.tail_terms:
        lines.append(("Tails", f"depend on {', '.join(t.label for t in design.tail_terms)}"))
    if design.shape is not None:
        lines.append(("Shape", "learned"))
    for name, model in design.curve_models.items():
        how = "as read, with any gaps filled"
        if not model.keeps_readings:
            rank, noise = model.loadings.shape[1], model.noise_variance**0.5
            how = f"smoothed, rank {rank}, noise sd {noise:.3g}"
        lines.append(("Curve", f"{name}: {how}"))
    lines += [("Plan", line) for line in unusual_choices(state)]
    notes = [*posterior.problems, calibration_note(state)]
    return lines + [("Warning", note) for note in notes if note]


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.rename_axis(None)
    shown = cells.map(lambda x: "" if pd.isna(x) else f"{x:.0f}" if 100 <= x < 1e6 else f"{x:.3g}")
    return shown.assign(r_hat=cells.r_hat.map("{:.3f}".format)) if "r_hat" in cells else shown


def effects_shown(state: FitState) -> pd.DataFrame:
    """Each headline's effect with its band, under the words in ``attrs["lead"]``."""
    with collected_warnings():
        found = effect_table(state, usual_comparison(state, None), most_levels=_MOST_LEVELS)
    each = (alike(row) for row in found[["estimate", "lower", "upper"]].to_numpy(float).tolist())
    found["cell"] = ["{} ({} to {})".format(*own) for own in each]
    point = found.columns[2]
    wide = found.pivot(index="change", columns=point, values="cell")
    wide = wide.loc[found.change.unique(), found[point].unique()]
    wide = wide.rename(columns="τ = {:g}".format) if point == "tau" else wide
    wide.attrs["lead"] = f"Effects on {_EFFECTS[point]}, with 90% bands:"
    return wide.rename_axis(index=None, columns=None)


def as_text(lines: list[tuple[str, str]], table: pd.DataFrame, effects: pd.DataFrame) -> str:
    head = "\n".join(f"  {name + ':':<15}{text}" for name, text in lines)
    lead = f"{effects.attrs['lead']}\n{effects.to_string()}\n\n" if len(effects) else ""
    return printable(f"bayes_cq fit\n{lead}{head}\n\n{_shown(table).to_string()}")


def as_html(lines: list[tuple[str, str]], table: pd.DataFrame, effects: pd.DataFrame) -> str:
    lead = (
        f"<p>{effects.attrs['lead']}</p>{effects.to_html(escape=True, border=0)}"
        if len(effects)
        else ""
    )
    left = 'style="text-align: left"'
    head = "".join(
        f"<tr><th {left}>{name}</th><td {left}>{html.escape(text)}</td></tr>"
        for name, text in lines
    )
    # These classes stop notebooks from reading a $ in a name as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore"><strong>bayes_cq fit</strong>'
        f"{lead}<table>{head}</table>{_shown(table).to_html(escape=True, border=0)}</div>"
    )
