"""Draw an effect: intervals, lines or a surface, according to its dimensions."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_cq.data.tables.times import DAYS
from bayes_cq.plots.style import axis_title, band_name, draw_bands, literal, show_dates

_MANY_POINTS = 300


def draw_effect(ax: Axes, effect: xr.Dataset, scale: str) -> None:
    """``effect`` has at most two dimensions, and ``scale`` names its values."""
    smooth = [str(dim) for dim in effect.estimate.dims if effect[dim].dtype.kind == "f"]
    labels = [str(dim) for dim in effect.estimate.dims if dim not in smooth]
    chosen = [
        f"{axis_title(point)} = {point.item():.4g}"
        if point.dtype.kind == "f"
        else f"{axis_title(point)}: {literal(point.item())}"
        for point in effect.coords.values()
        if point.ndim == 0
    ]
    if count := effect.attrs.get("components"):
        chosen.append(f"along {count} principal component{'s' if count > 1 else ''}")
    if response := effect.attrs.get("averaged_over"):
        chosen.append(f"averaged over {literal(response)}")
    if "pattern" in effect.attrs:
        chosen.append("the band is for the size of this whole pattern")
    title = textwrap.fill(", ".join([literal(effect.attrs["term"]), *chosen]), 60)
    if len(smooth) == 2:
        _surface(ax, effect, smooth, scale)
        ax.set_title(f"{title}\nhatched where the {band_name(effect)} excludes 0", fontsize=10)
        return
    note = ""
    if not smooth:
        _intervals(ax, effect, labels)
        note = "; it excludes 0" if ((effect.lower > 0) | (effect.upper < 0)).any() else ""
    else:
        names = effect[labels[0]].to_numpy() if labels else ()
        legend = effect[labels[0]].attrs["long_name"] if labels else None
        draw_bands(ax, effect, smooth[0], labels[0] if labels else None, list(names), legend)
        _name_x_axis(ax, effect[smooth[0]])
        clear = ((effect.lower > 0) | (effect.upper < 0)).any(labels).to_numpy()
        if clear.any():
            x, strip = effect[smooth[0]].to_numpy(), ax.get_xaxis_transform()
            ax.fill_between(x, 0, 0.025, where=clear, color="0.25", linewidth=0, transform=strip)
            note = "; barred where it excludes 0"
    ax.axhline(0.0, color="0.4", linewidth=0.8)
    ax.set_ylabel(scale)
    ax.set_title(f"{title}\nwith {band_name(effect)}{note}", fontsize=10)


def _intervals(ax: Axes, effect: xr.Dataset, dims: list[str]) -> None:
    estimate, lower, upper = (
        effect[name].to_numpy().ravel() for name in ("estimate", "lower", "upper")
    )
    places = np.arange(len(estimate))
    ax.errorbar(places, estimate, [estimate - lower, upper - estimate], fmt="o", capsize=3)
    names = effect.estimate.to_series().index.to_flat_index() if dims else [effect.attrs["term"]]
    ticks = [literal(", ".join(name) if isinstance(name, tuple) else name) for name in names]
    ax.set_xticks(places, ticks, rotation=90 if len(ticks) > 10 else 0)
    ax.set_xlim(-0.5, len(estimate) - 0.5)
    ax.set_xlabel(", ".join(axis_title(effect[dim]) for dim in dims))


def _surface(ax: Axes, effect: xr.Dataset, dims: list[str], scale: str) -> None:
    across, up = sorted(dims, key=lambda dim: {"t": 0, "y": 2}.get(dim, 1))
    effect = effect.transpose(up, across)
    x, y, values = effect[across].to_numpy(), effect[up].to_numpy(), effect.estimate.to_numpy()
    limit = np.abs(values).max()
    # Blending is slow, and cannot be seen where cells are as small as pixels.
    shading: Any = "gouraud" if len(x) < _MANY_POINTS else "nearest"
    mesh = ax.pcolormesh(x, y, values, cmap="RdBu_r", vmin=-limit, vmax=limit, shading=shading)
    clearance = np.maximum(effect.lower, -effect.upper).to_numpy()
    if clearance.max() > 0:
        marks = ax.contourf(x, y, clearance, [0, np.inf], colors="none", hatches=["//"])
        marks.set_edgecolor((0, 0, 0, 0.35))
    ax.figure.colorbar(mesh, ax=ax, label=scale)
    ax.set_ylabel(axis_title(effect[up]))
    _name_x_axis(ax, effect[across])


def _name_x_axis(ax: Axes, points: xr.DataArray) -> None:
    if points.attrs.get("units") == DAYS:
        show_dates(ax, literal(points.attrs["long_name"]))
    else:
        ax.set_xlabel(axis_title(points))


def draw_shape(ax: Axes, shape: xr.Dataset, response: str) -> None:
    draw_bands(ax, shape, "tau", None)
    (own,) = ax.plot(shape.tau, shape.of_link, color="0.3", linestyle="dashed")
    ax.legend([ax.lines[0], own], ["learned", f"the {shape.attrs['link']} link's own"])
    ax.set(xscale="logit", xlabel="quantile level τ", ylabel=f"error in {response} (link units)")
    levels = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]
    ax.set_xticks(levels, [f"{level:g}" for level in levels])
    ax.minorticks_off()
    ax.set_title(
        f"The errors' shape, with {band_name(shape)}\nsteeper means a longer tail", fontsize=10
    )
