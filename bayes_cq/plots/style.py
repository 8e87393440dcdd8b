"""What all plots share: axes, colours, and the drawing of a band."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_cq.plots.fonts import with_fonts
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError

MOST_LINES = 10


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 4.2), layout="constrained")[1]


def panels_or_new(axes: Any, count: int, shared: bool = True) -> Array:
    if axes is not None:
        if np.size(axes) != count:
            raise OptionError(f"This plot has {count} panels, so ax must hold {count} axes.")
        return np.ravel(axes)
    import matplotlib.pyplot as plt

    return lay_panels(plt.figure(layout="constrained"), count, shared)


def lay_panels(figure: Figure, count: int, shared: bool) -> Array:
    width = 2 if count == 4 else min(count, 3)
    height = -(-count // width)
    figure.set_size_inches(2.8 + 3.6 * width, 0.8 + 3.6 * height)
    made = figure.subplots(height, width, sharex=shared, sharey=shared, squeeze=False).ravel()
    for spare in made[count:]:
        spare.remove()
    return made[:count]


def literal(text: Any) -> str:
    """Text that matplotlib shows as it is; it would read $…$ as mathematics."""
    return str(text).replace("$", r"\$")


def axis_title(coordinate: xr.DataArray) -> str:
    name, unit = coordinate.attrs.get("long_name", coordinate.name), coordinate.attrs.get("units")
    return literal(f"{name} ({unit})" if unit else name)


def band_name(result: xr.Dataset) -> str:
    return f"{100 * result.attrs['level']:g}% {result.attrs['band']} band"


def draw_bands(
    ax: Axes,
    result: xr.Dataset,
    along: str,
    across: str | None,
    labels: Sequence[Any] = (),
    title: str | None = None,
    colours: Sequence[Any] | None = None,
    steps: bool = False,
) -> None:
    """A line and its band along one dimension, for each position ``across`` another."""
    result = result.sortby(along)
    parts = [result] if across is None else [result.isel({across: i}) for i in range(len(labels))]
    lines = []
    for number, part in enumerate(parts):
        x, colour = part[along].to_numpy(), colours[number] if colours else None
        style = "steps-post" if steps else "default"
        (line,) = ax.plot(x, part.estimate.to_numpy(), color=colour, drawstyle=style)
        limits = closed(ax, x, part, result, line.get_color())
        step: Any = "post" if steps else None
        ax.fill_between(x, *limits, color=line.get_color(), alpha=0.22, linewidth=0, step=step)
        if len(x) == 1:
            line.set_marker("o")
            ax.vlines(x, *limits, color=line.get_color())
        lines.append(line)
    if len(parts) > 1 or title:
        # Labels go in by hand, or one that starts with an underscore would be left out.
        ax.legend(lines, map(literal, labels), title=title and literal(title))
    ax.margins(x=0)


def closed(ax: Axes, x: Any, part: Any, whole: Any, colour: Any) -> tuple[Array, Array]:
    """A band's limits. One that is infinite runs past all others, and ends in arrowheads."""
    values = np.array([whole.estimate, whole.lower, whole.upper], dtype=float)
    low, high = np.nanmin(finite := np.where(np.isinf(values), np.nan, values)), np.nanmax(finite)
    room, limits = (high - low or 1.0) / 8, []
    for limit, edge, marker in ((part.lower, low - room, "v"), (part.upper, high + room, "^")):
        if (is_open := np.isinf(limit.to_numpy())).any():
            arrows = np.asarray(x)[is_open][:: max(is_open.sum() // 8, 1)]
            ax.scatter(arrows, np.full(len(arrows), edge), color=colour, marker=marker)
        limits.append(np.where(is_open, edge, limit))
    return limits[0], limits[1]


def check_line_count(count: int, what: str) -> None:
    if count > MOST_LINES:
        raise OptionError(
            f"A plot has room for {MOST_LINES} {what}, not {count}. Pass fewer, as with "
            "new.head(3)."
        )


def png(figure: Any, dpi: int) -> bytes:
    buffer = io.BytesIO()
    with_fonts(figure).savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def show_dates(ax: Axes, label: str) -> None:
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set_xlabel(label)
