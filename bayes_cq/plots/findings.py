"""Draw the table of each kind of `Finding`, and that of the effect tests."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from bayes_cq.checks.finding import Finding
from bayes_cq.checks.remedies import MEDIAN, OVERALL
from bayes_cq.plots.style import axes_or_new, literal
from bayes_cq.support.arguments import check_choice

_RATE = "share of responses below the quantile"

_LEAST_DRAWN = 1e-6


def calibration(ax: Axes | None, finding: Finding, along: str | None = None) -> Axes:
    """By default, along the grouping with the worst misfit, or else the fitted median."""
    table = finding.table.reset_index()
    groupings = list(table.along.unique())
    if along is None and table.flagged.any():
        along = table.along[table.p[table.flagged].idxmin()]
    along = along or (MEDIAN if MEDIAN in groupings else OVERALL)
    check_choice("along", along, ["pit", *groupings])
    ax = axes_or_new(ax)
    if along == "pit":
        ax.hist(finding.details["pit"], bins=20, range=(0, 1), density=True, color="0.7")
        ax.axhline(1.0, color="C3")
        ax.set(xlabel="fitted CDF at the observed response (PIT)", ylabel="density")
        ax.set_title("Flat if the model fits", fontsize=10)
        return ax
    table = table[table.along == along]
    for tau, part in list(table.groupby("tau"))[::-1]:
        colour = colormaps["viridis"](0.85 * tau)
        x = part.group.map(literal) if part.value.isna().any() else part.value
        ax.axhline(tau, color=colour, linestyle="dotted", linewidth=1)
        ax.plot(x, part.rate, "o-", color=colour, markersize=4, label=f"{tau:g}")
        ax.plot(x[part.flagged], part.rate[part.flagged], "o", mfc="none", mec="red", markersize=11)
    ax.set(xlabel=literal(finding.table.attrs["titles"].get(along, along)), ylabel=_RATE)
    ax.set_title("Each line should follow its dotted level; rings mark misfit", fontsize=10)
    ax.legend(title="τ", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _by_row(ax: Axes | None, table: pd.DataFrame) -> tuple[Axes, np.ndarray]:
    """Axes with a line for each row of ``table``, the first at the top."""
    ax, places = axes_or_new(ax), np.arange(len(table))
    ax.set_yticks(places, map(literal, table.index))
    ax.set_ylim(len(table) - 0.5, -0.5)
    return ax, places


def sensitivity(ax: Axes | None, finding: Finding) -> Axes:
    table = finding.table
    ax, places = _by_row(ax, table)
    ax.barh(places, table["shift"], color=np.where(table.sensitive, "C3", "C0"))
    tests = np.where(
        table.changed_tests + table.changed_effects != "", ", a conclusion changes", ""
    )
    notes = [f"width × {r:.2f}{t}" for r, t in zip(table.width_ratio, tests, strict=True)]
    ax.plot(table.shift_limit, places, "k|")
    end = table[["shift", "shift_limit"]].max(axis=None)
    for place, note in zip(places, notes, strict=True):
        ax.text(1.05 * end, place, note, fontsize=8, va="center")
    ax.set_xlim(0, 1.6 * end)
    ax.set_xlabel("typical shift of quantiles (posterior sd)")
    ax.set_title("Red variations are sensitive; ticks mark the limits", fontsize=10)
    return ax


def one_effect(ax: Axes | None, finding: Finding) -> Axes:
    table = finding.table
    if table.index.nlevels > 1:
        table = table.sort_index(level=table.index.names[1:], sort_remaining=False)
        table = table.set_axis([", ".join(map(str, key[::-1])) for key in table.index])
    ax, places = _by_row(ax, table)
    colours = ["C3" if changes else "C0" for changes in table.changes]
    ax.hlines(places, table.lower, table.upper, colours)
    ax.scatter(table.estimate, places, color=colours)
    ax.axvline(0.0, color="0.4", linewidth=0.8)
    ax.set_xlabel(literal(finding.table.attrs["title"]))
    ax.set_title("With 90% bands; red priors change the conclusion", fontsize=10)
    return ax


def power_scaling(ax: Axes | None, finding: Finding) -> Axes:
    table = finding.table
    ax, places = _by_row(ax, table)
    colours = np.where(table.sensitive, "C3", "C0")
    ax.barh(places - 0.2, table.prior, 0.4, color=colours, label="hyperprior")
    ax.barh(places + 0.2, table.likelihood, 0.4, color="0.7", label="likelihood")
    ax.set_xlabel("power-scaling sensitivity")
    ax.set_title("Red would mark a result whose conclusion changes", fontsize=10)
    ax.legend()
    return ax


def held_out_rates(ax: Axes | None, finding: Finding) -> Axes:
    ax, table = axes_or_new(ax), finding.table
    ax.plot([0, 1], [0, 1], color="0.4", linestyle="dotted")
    ax.errorbar(table.index, table.rate, 2 * table.rate_se, fmt="o", capsize=3)
    ax.set(xlabel="quantile level τ", ylabel=_RATE)
    ax.set_title("Held-out rates, with two standard errors", fontsize=10)
    return ax


def comparison(ax: Axes | None, finding: Finding) -> Axes:
    table = finding.table
    ax, places = _by_row(ax, table)
    ax.errorbar(table.difference, places, xerr=2 * table.difference_se, fmt="o", capsize=3)
    ax.axvline(0.0, color="0.4", linestyle="dotted")
    ax.set_xlabel(f"pinball loss above the best, in {literal(table.attrs['response'])}")
    ax.set_title("Held-out loss, with two paired standard errors", fontsize=10)
    return ax


def coverage(ax: Axes | None, finding: Finding) -> Axes:
    ax, table = axes_or_new(ax), finding.table
    ax.errorbar(table.index, table.coverage, 2 * table.coverage_se, fmt="o", capsize=3)
    ax.axhline(table.attrs["level"], color="0.4", linestyle="dotted")
    ax.set(xlabel="quantile level τ", ylabel="share of bands that hold the truth")
    ax.set_title("Coverage, with two standard errors", fontsize=10)
    return ax


def effect_tests(ax: Axes | None, table: pd.DataFrame, level: float) -> Axes:
    ax, places = _by_row(ax, table)
    ax.plot(table.p_null, places - 0.15, "o", label="no effect")
    ax.plot(table.p_constant, places, "s", mfc="none", label="constant in y")
    if table.p_spread.notna().any():
        ax.plot(table.p_spread, places + 0.15, "^", mfc="none", label="no effect on the spread")
    if table.p_tails.notna().any():
        ax.plot(table.p_tails, places + 0.3, "v", mfc="none", label="only a shift and a scale")
    ax.axvline(1 - level, color="0.4", linestyle="dotted")
    for line in ax.lines[:-1]:
        beyond = np.asarray(line.get_ydata())[np.asarray(line.get_xdata()) < _LEAST_DRAWN]
        ax.scatter(np.full(len(beyond), _LEAST_DRAWN), beyond, marker="<", color=line.get_color())
    least = max(table.filter(like="p_").min(axis=None), _LEAST_DRAWN)
    ax.set(
        xscale="log",
        xlim=(min(least, 1 - level) / 2, 1.5),
        xlabel="p (an arrowhead is smaller still)",
    )
    ax.set_title("Left of the dotted line, the hypothesis is rejected", fontsize=10)
    ax.legend(title="hypothesis")
    return ax
