"""Draw a study's table of scenarios in panels."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_cq.plots.fonts import with_fonts
from bayes_cq.plots.style import closed, literal

_MOST_COLUMNS, _MOST_PANELS = 3, 24


def scenario_figure(quantiles: pd.DataFrame, response: str) -> Figure:
    """The last covariate that varies is on the x axis, and τ or the one before makes the lines."""
    attrs, table = quantiles.attrs, quantiles[quantiles.response == response]
    titles = {**attrs["titles"]["columns"], "tau": "τ"}
    varied = [name for name in attrs["varied"] if table[name].nunique() > 1]
    along = varied.pop() if varied else "tau"
    lines = (
        "tau" if table.tau.nunique() > 1 and along != "tau" else varied.pop() if varied else None
    )
    across = [*varied, *([attrs["by"]] if attrs["by"] else [])]
    panels = list(table.groupby(across, sort=True)) if across else [((), table)]
    hidden, panels = len(panels) - _MOST_PANELS, panels[:_MOST_PANELS]

    width = min(
        len(panels),
        _MOST_COLUMNS,
        *(table[name].nunique() for name in across[-1:] if len(panels) > 3),
    )
    height = -(-len(panels) // width)
    figure = Figure(figsize=(2.2 + 3.4 * width, 1.0 + 2.8 * height), layout="constrained")
    axes = figure.subplots(height, width, sharex=True, sharey=True, squeeze=False).ravel()
    for ax, (key, part) in zip(axes, panels, strict=False):
        handles = _panel(ax, part, along, lines)
        ax.set_title(
            literal(", ".join(f"{n} {v}" for n, v in zip(across, key, strict=True))), fontsize=10
        )
    for ax in axes[len(panels) :]:
        ax.set_visible(False)
    if handles:
        title = literal(titles[lines]) if lines else None
        figure.legend(
            handles.values(), map(literal, handles), title=title, loc="outside right center"
        )
    what = "Quantiles" if table.tau.nunique() > 1 else f"The {table.tau.iloc[0]:g} quantile"
    rest = f" ({hidden} more panels are only in the table)" if hidden > 0 else ""
    rest += f"\n{literal(attrs['note'])}" if attrs["note"] else ""
    figure.suptitle(f"{what}, with {100 * attrs['level']:g}% credible bands{rest}", fontsize=11)
    figure.supxlabel(literal(titles[along]), fontsize=10)
    figure.supylabel(literal(attrs["titles"]["responses"][response]), fontsize=10)
    return with_fonts(figure)


def _panel(ax: Axes, table: pd.DataFrame, along: str, lines: str | None) -> dict[str, Any]:
    """Draw one panel, and return its legend's entries."""
    parts = list(table.groupby(lines, sort=True)) if lines else [(None, table)]
    handles, truth = {}, {}
    for (label, part), colour in zip(
        parts, colormaps["viridis"](np.linspace(0, 0.8, len(parts))), strict=True
    ):
        numeric = part[along].dtype.kind in "iuf"
        part = part.sort_values(along) if numeric else part
        x = part[along] if numeric else part[along].map(literal)
        (line,) = ax.plot(x, part.estimate, "o-", color=colour, markersize=3)
        ax.fill_between(
            x, *closed(ax, x, part, table, colour), color=colour, alpha=0.18, linewidth=0
        )
        if label is not None:
            handles[str(label)] = line
        if "truth" in part and part.truth.notna().any():
            ax.plot(x, part.truth, color=colour, linestyle="dashed", linewidth=1.2)
            truth = {"truth": ax.plot([], [], color="0.3", linestyle="dashed")[0]}
    return handles | truth
