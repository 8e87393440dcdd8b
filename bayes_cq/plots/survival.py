"""Draw survival curves over Kaplan and Meier's, with the numbers at risk."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_cq.data.observations import Observations
from bayes_cq.plots.style import band_name, draw_bands, literal
from bayes_cq.results.quantiles.survival import at_risk, kaplan_meier
from bayes_cq.support.arrays import Array


def draw_survival(
    ax: Axes,
    cdf: xr.Dataset,
    medians: xr.Dataset,
    labels: list[str],
    data: Observations,
    alike: list[Array],
) -> None:
    """``alike`` has the training rows that each scenario is compared with."""
    survival = cdf.assign(estimate=1 - cdf.estimate, lower=1 - cdf.upper, upper=1 - cdf.lower)
    colours, (start, end) = [f"C{j}" for j in range(len(labels))], cdf.y.to_numpy()[[0, -1]]
    draw_bands(ax, survival, "y", "row", labels, colours=colours)
    lines = ax.lines[-len(labels) :]
    names = [
        f"{label}: {_median(medians.isel(row=j, tau=0), end)}" for j, label in enumerate(labels)
    ]
    ax.set(xlim=(start, end), ylim=(0, 1.02), ylabel="share without the event")
    ax.set_title(f"Survival, with {band_name(cdf)}s", fontsize=10)
    if (
        np.isinf(data.ends[0]).any()
        or (np.isfinite(data.ends[1]) & (data.ends[0] < data.ends[1])).any()
    ):
        # Kaplan and Meier's estimate has no place for left or interval censoring.
        ax.legend(lines, map(literal, names), fontsize=8)
        return
    if len({rows.tobytes() for rows in alike}) < len(alike):
        alike, labels, colours = [np.any(alike, axis=0)], ["all"], ["0.3"]
    ticks = np.array([tick for tick in ax.get_xticks() if start <= tick <= end])
    _below(ax, 0.0, 0, "at risk", "0.3", left=True)
    for line, (rows, label, colour) in enumerate(zip(alike, labels, colours, strict=True), 1):
        if rows.any():
            times, shares = kaplan_meier(data[rows])
            ax.step([start, *times], [1.0, *shares], where="post", color=colour, linewidth=0.7)
        _below(ax, 0.0, line, literal(label), colour, left=True)
        for tick, count in zip(ticks, at_risk(data[rows], ticks), strict=True):
            _below(ax, (tick - start) / (end - start), line, f"{count:.0f}", colour)
    (steps,) = ax.step([], [], color="0.3", linewidth=0.7)
    ax.legend([*lines, steps], [*map(literal, names), "Kaplan-Meier"], fontsize=8)


def _below(ax: Axes, share: float, line: int, text: str, colour: str, left: bool = False) -> None:
    offset, side = (-16 * left, -40 - 11 * line), "right" if left else "center"
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    ax.annotate(text, (share, 0), offset, ha=side, color=colour, fontsize=8, **place)


def _median(found: xr.Dataset, end: float) -> str:
    estimate, lower, upper = (found[part].item() for part in ("estimate", "lower", "upper"))
    if estimate > end:
        return "median not reached"
    return (
        f"median {estimate:.4g} ({lower:.4g} to {'not reached' if upper > end else f'{upper:.4g}'})"
    )
