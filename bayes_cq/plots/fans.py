"""Draw several quantile levels at once: a fan, or each level's slope in a covariate."""

import textwrap
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from bayes_cq.plots.style import (
    axis_title,
    band_name,
    check_line_count,
    closed,
    draw_bands,
    literal,
)
from bayes_cq.results.quantiles.tables import Headline
from bayes_cq.support.arrays import Array, even_places

_MOST_POINTS, _MOST_NAMED, _MOST_PANELS = 3000, 30, 12


def draw_fan(ax: Axes, result: xr.Dataset, points: tuple[Array, Array] | None) -> None:
    _by_level(ax, result, "row")
    if points is not None:
        _dots(ax, points, s=6, color="0.45", zorder=0)
    ax.set_title(
        f"Quantiles, with {band_name(result)}s{_mark_extrapolated(ax, result)}", fontsize=10
    )


def _dots(ax: Axes, points: tuple[Array, Array], **style: Any) -> None:
    shown = even_places(len(points[0]), _MOST_POINTS)
    ax.scatter(points[0][shown], points[1][shown], alpha=0.5, linewidths=0, **style)


def _mark_extrapolated(ax: Axes, result: xr.Dataset) -> str:
    """Breaks the lines there, and returns what the title should add."""
    if "extrapolated" not in result.coords or not result.extrapolated.any():
        return ""
    marked = result.estimate.where(result.extrapolated).to_numpy()
    ax.plot(result.row.to_numpy(), marked, color="white", linestyle=(0, (1.5, 1.5)), linewidth=1.8)
    return "\nDotted where the estimate or its band is extrapolated"


def draw_centiles(ax: Axes, result: xr.Dataset, points: tuple[Array, Array]) -> None:
    x = result.row.to_numpy()
    _dots(ax, points, s=5, color="0.6")
    ends = result.estimate[-1].to_numpy()
    # Labels are moved apart where their lines end too close together.
    gap = np.ptp(np.append(points[1], result.estimate)) / 26 * np.arange(len(ends))
    heights = np.maximum.accumulate(ends - gap) + gap
    for tau, height in zip(result.tau.to_numpy(), heights - np.mean(heights - ends), strict=True):
        part = result.sel(tau=tau)
        ax.plot(x, part.estimate, color="C0", linewidth=2.0 if tau == 0.5 else 1.0)
        ax.fill_between(x, *closed(ax, x, part, result, "C0"), color="C0", alpha=0.15, linewidth=0)
        place: dict[str, Any] = {
            "xytext": (3, 0),
            "textcoords": "offset points",
            "annotation_clip": False,
        }
        ax.annotate(f"{100 * tau:g}", (x[-1], height), va="center", fontsize=8, color="C0", **place)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_title(
        f"Centiles, with {band_name(result)}s{_mark_extrapolated(ax, result)}", fontsize=10
    )


def draw_caterpillar(ax: Axes, result: xr.Dataset, scale: str) -> Axes:
    result, places = result.sortby("estimate"), np.arange(result.sizes["group"])
    width = min(1.5, 150 / len(places))
    ax.hlines(places, result.lower, result.upper, color="C0", alpha=0.6, linewidth=width)
    ax.plot(result.estimate, places, "o", color="C0", markersize=min(4, 1 + 100 / len(places)))
    ax.axvline(0.0, color="0.4", linewidth=0.8)
    named = len(places) <= _MOST_NAMED
    names = [literal(group) for group in result.group.to_numpy()] if named else []
    ax.set_yticks(places[: len(names)], names, fontsize=7)
    ax.set(xlabel=scale, ylabel=axis_title(result.group) + ("" if named else ", in order"))
    term, level = literal(result.attrs["term"]), 100 * result.attrs["level"]
    ax.set_title(f"{term}: each group's own, with {level:g}% bands", fontsize=10)
    return ax


def draw_changes(ax: Axes, own: Sequence[Headline], response: str, truth: Any = None) -> Axes:
    """One covariate's effects against τ or the grades, with a line for each change."""
    words = [headline.change.in_words for headline in own]
    result = xr.concat([headline.result for headline in own], "change")
    if "tau" in result.dims:
        draw_bands(ax, result, "tau", "change", words)
        ax.set(xlabel="quantile level τ", ylabel=f"change in {literal(response)}")
    else:
        places = np.arange(result.sizes["at"])
        for step, part in zip(np.linspace(-0.2, 0.2, len(own) + 2)[1:], own, strict=False):
            estimate, lower, upper = (
                part.result[n].to_numpy() for n in ("estimate", "lower", "upper")
            )
            ax.errorbar(places + step, estimate, [estimate - lower, upper - estimate], fmt="o")
        if len(own) > 1:
            ax.legend(ax.containers, map(literal, words))
        ax.set_xticks(places, map(literal, result["at"].to_numpy()))
        ax.set(xlabel=literal(response), ylabel="change in its chance")
    if truth is not None:
        (line,) = ax.plot(result.tau, truth, color="0.2", linestyle="dashed")
        ax.legend([ax.lines[0], line], ["estimate", "simulated truth"])
    ax.axhline(0.0, color="0.4", linewidth=0.8)
    what = textwrap.fill(literal(words[0] if len(words) == 1 else own[0].name), 40)
    ax.set_title(f"{what}\nwith {band_name(result)}", fontsize=10)
    return ax


def by_covariate(found: Iterable[Headline]) -> dict[str, list[Headline]]:
    """For a panel each. Among many, the clearest."""
    each = {name: list(own) for name, own in groupby(found, key=lambda headline: headline.name)}
    shown = sorted(each, key=lambda name: -max(own.clarity for own in each[name]))[:_MOST_PANELS]
    return {name: own for name, own in each.items() if name in shown}


def draw_quantile_effect(ax: Axes, result: xr.Dataset) -> Axes:
    if "t" in result.dims:
        check_line_count(result.sizes["tau"], "levels")
        _by_level(ax, result, "t")
        ax.set_xlabel(axis_title(result.t))
    else:
        draw_bands(ax, result, "tau", None)
        ax.set_xlabel("quantile level τ")
    ax.axhline(0.0, color="0.4", linewidth=0.8)
    covariate, response, units = (
        literal(result.attrs[key]) for key in ("covariate", "response", "units")
    )
    ax.set_ylabel(units)
    ax.set_title(f"Effect of {covariate} on {response}\nwith {band_name(result)}", fontsize=10)
    return ax


def draw_exposure_response(ax: Axes, result: xr.Dataset, name: str, response: str) -> Axes:
    check_line_count(result.sizes["tau"], "levels")
    _by_level(ax, result, "value")
    ax.axhline(0.0, color="0.4", linewidth=0.8)
    ax.set_xlabel(axis_title(result.value))
    ax.set_ylabel(f"change in {response} from {name} = {result.attrs['reference']:.4g}")
    ax.set_title(f"Overall effect of {name}, with {band_name(result)}", fontsize=10)
    return ax


def _by_level(ax: Axes, result: xr.Dataset, along: str) -> None:
    result = result.sortby("tau", ascending=False)
    levels = result.tau.to_numpy()
    colours = list(colormaps["viridis"](0.85 * levels))
    draw_bands(ax, result, along, "tau", [f"{level:g}" for level in levels], "τ", colours)
