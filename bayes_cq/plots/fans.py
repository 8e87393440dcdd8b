"""Draw several quantile levels at once: a fan, or each level's slope in a covariate."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from bayes_cq.plots.fonts import with_fonts
from bayes_cq.plots.style import axis_title, band_name, check_line_count, draw_bands, literal
from bayes_cq.support.arrays import Array

_MOST_POINTS = 3000


def draw_fan(ax: Axes, result: xr.Dataset, points: tuple[Array, Array] | None) -> None:
    _by_level(ax, result, "row")
    if points is not None:
        shown = np.unique(np.linspace(0, len(points[0]) - 1, _MOST_POINTS).astype(int))
        ax.scatter(
            points[0][shown], points[1][shown], s=6, color="0.45", alpha=0.5, linewidths=0, zorder=0
        )
    ax.set_title(f"Quantiles, with {band_name(result)}s", fontsize=10)


@with_fonts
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


def _by_level(ax: Axes, result: xr.Dataset, along: str) -> None:
    result = result.sortby("tau", ascending=False)
    levels = result.tau.to_numpy()
    draw_bands(
        ax,
        result,
        along,
        "tau",
        [f"{t:g}" for t in levels],
        "τ",
        list(colormaps["viridis"](0.85 * levels)),
    )
