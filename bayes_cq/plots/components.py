"""Draw functional principal components as departures from the mean curve."""

import xarray as xr
from matplotlib.axes import Axes

from bayes_cq.plots.fonts import with_fonts
from bayes_cq.plots.style import MOST_LINES, axes_or_new, literal
from bayes_cq.support.arguments import check_count


def draw_components(
    ax: Axes | None,
    mean: xr.DataArray,
    eigenfunctions: xr.DataArray,
    eigenvalues: xr.DataArray,
    count: int,
) -> Axes:
    check_count("components", count, 1, MOST_LINES)
    ax = axes_or_new(ax)
    ax.plot(mean.t, mean, color="black", linewidth=2, label="mean")
    for number in eigenvalues.component.to_numpy()[:count]:
        variance = eigenvalues.sel(component=number)
        departure = variance**0.5 * eigenfunctions.sel(component=number)
        label = f"± component {number} ({(variance / eigenvalues.sum()).item():.0%})"
        (line,) = ax.plot(mean.t, mean + departure, label=label)
        ax.plot(mean.t, mean - departure, color=line.get_color(), linestyle="dashed")
    ax.set(xlabel="t", ylabel=literal(mean.name))
    ax.set_title("The mean, and one standard deviation of each component", fontsize=10)
    ax.margins(x=0)
    ax.legend()
    return with_fonts(ax)
