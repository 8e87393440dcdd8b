"""``fit.plot``: each method computes one result of the fit and draws it."""

from collections.abc import Callable, Mapping
from functools import wraps
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayes_cq.data.tables.columns import label_text
from bayes_cq.data.tables.times import DAYS
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.plots import findings
from bayes_cq.plots.effects import draw_effect, draw_shape
from bayes_cq.plots.fans import (
    by_covariate,
    draw_caterpillar,
    draw_centiles,
    draw_changes,
    draw_exposure_response,
    draw_fan,
    draw_quantile_effect,
)
from bayes_cq.plots.fonts import with_fonts
from bayes_cq.plots.style import (
    MOST_LINES,
    axes_or_new,
    band_name,
    check_line_count,
    draw_bands,
    literal,
    panels_or_new,
    show_dates,
)
from bayes_cq.plots.survival import draw_survival
from bayes_cq.results.bands import Band, Target, check_negligible, check_options
from bayes_cq.results.curves.groups import grouped_terms
from bayes_cq.results.effects.of_terms import behind_test
from bayes_cq.results.quantiles.along_index import along_index
from bayes_cq.results.quantiles.contrasts import Comparison
from bayes_cq.results.quantiles.distribution import check_tau
from bayes_cq.results.quantiles.population import levels_of
from bayes_cq.results.quantiles.scenarios import crossed, scenario_names, sweep
from bayes_cq.results.quantiles.survival import rows_like
from bayes_cq.results.quantiles.tables import exposure_response, headlines, usual_comparison
from bayes_cq.results.questions.about_effects import Questions
from bayes_cq.support.arguments import check_choice, check_count
from bayes_cq.support.errors import OptionError, collected_warnings
from bayes_cq.support.threads import on_one_blas_thread
from bayes_cq.terms.random_intercept import RandomIntercept

_CHANGE_LEVELS = np.linspace(0.05, 0.95, 19)
_SHAPE_LEVELS = 1 / (1 + np.exp(np.linspace(4.6, -4.6, 61)))
_QUANTITIES = {
    "quantile": "{}",
    "probability": "the chance of at most that",
    "restricted_mean": "the mean up to that",
}


def _unless_at(tau: Any, options: Mapping[str, Any]) -> Any:
    """Only quantiles have levels."""
    return tau if options.get("of", "quantile") == "quantile" else None


@on_one_blas_thread
class Plots:
    """Plots of a fit. Each draws on ``ax``, or on a new figure, and returns the axes."""

    def __init__(self, state: FitState) -> None:
        self._state, self._ask = state, Questions(state)
        self._response = literal(state.data.title(state.data.response_name))

    def quantiles(
        self,
        new: pd.DataFrame,
        tau: ArrayLike | None = None,
        *,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """The quantile function of each row of ``new``, with its band.

        Parameters
        ----------
        new : DataFrame
            Up to ten rows. Lines are labelled by a text index, or else by what differs.
        tau : array, optional
            From 0.05 to 0.95 by default.
        **options
            Passed to `Fit.quantiles`.

        Examples
        --------
        >>> fit.plot.quantiles(sows.head(2)).get_ylabel()
        'intake (kg/day)'
        """
        result = self._ask.quantiles(
            new, np.linspace(0.05, 0.95, 46) if tau is None else tau, **options
        )
        names, ax = self._names(new, options), axes_or_new(ax)
        draw_bands(ax, result, "tau", "row", names)
        ax.set(xlabel="quantile level τ", ylabel=self._response)
        ax.set_title(f"Quantile function, with {band_name(result)}", fontsize=10)
        return ax

    def prior_quantiles(
        self, new: pd.DataFrame, lines: int = 60, *, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Prior predictive quantile functions of one row, behind its posterior band.

        Parameters
        ----------
        new : DataFrame
            One row.
        lines : int
            How many prior draws to show.
        **options
            Passed to `Fit.quantile_draws`.

        Examples
        --------
        >>> len(fit.plot.prior_quantiles(sows.head(1), lines=10).lines)
        11
        """
        tau = np.linspace(0.02, 0.98, 49)
        draws = self._ask.quantile_draws(new, tau, prior=True, **options)
        if draws.sizes["row"] != 1:
            raise OptionError(f"new must be one row, not {draws.sizes['row']}.")
        shown = draws[0, : check_count("lines", lines, 1, draws.sizes["draw"]), 0].to_numpy()
        ax, grid = axes_or_new(ax), self._state.design.thresholds.values
        prior = ax.plot(tau, shown.T, color="0.55", linewidth=0.6)
        options.pop("seed", None)
        result = self._ask.quantiles(new, tau, **options).isel(row=0)
        draw_bands(ax, result, "tau", None, colours=["C3"])
        margin = np.ptp(grid) / 4
        ax.set(xlabel="quantile level τ", ylabel=self._response)
        ax.set_ylim(grid[0] - margin, grid[-1] + margin)
        ax.legend([prior[0], ax.lines[-1]], ["prior draws", f"posterior, {band_name(result)}"])
        ax.set_title("Prior predictive quantile functions, near the data's range", fontsize=10)
        return ax

    def fan(
        self,
        along: str,
        tau: ArrayLike = (0.1, 0.25, 0.5, 0.75, 0.9),
        *,
        at: Mapping[str, Any] | pd.Series | pd.DataFrame | None = None,
        points: bool = False,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Quantiles along one numeric covariate, with the others held fixed.

        Parameters
        ----------
        along : str
            The covariate, which runs over its training range.
        tau : array
            A line for each level.
        at : mapping or one row, optional
            Values of the other covariates. The rest are typical: a number's median, the commonest
            label, the mean curve and a new group.
        points : bool
            Whether to show the training rows too, whose other covariates are not held fixed.
        **options
            Passed to `Fit.quantiles`.

        Examples
        --------
        >>> fit.plot.fan("humidity", at={"young": 1}).get_xlabel()
        'humidity (%)'
        """
        new, curves = sweep(self._state, along, at, options.pop("curves", None))
        result = self._ask.quantiles(new, tau, curves=curves, **options)
        data, ax = self._state.data, axes_or_new(ax)
        draw_fan(ax, result, (data.covariates.numbers[along], data.response) if points else None)
        ax.set(xlabel=literal(data.title(along)), ylabel=self._response)
        if data.units.get(along) == DAYS:
            show_dates(ax, literal(along))
        return ax

    def centiles(
        self,
        along: str,
        tau: ArrayLike = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97),
        *,
        by: str | None = None,
        at: Mapping[str, Any] | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """A centile chart along one covariate, over the training rows.

        Parameters
        ----------
        along, tau, at, **options
            As for `fan`.
        by : str, optional
            A category, each of whose levels gets a panel. The result, and any ``ax``, is then an
            array of axes.

        Examples
        --------
        >>> [ax.get_title(loc="left") for ax in fit.plot.centiles("humidity", by="young")]
        ['young 0', 'young 1']
        """
        state, data, given = self._state, self._state.data, options.pop("curves", None)
        levels = {"": np.ones(len(data.response), bool)} if by is None else levels_of(state, by)
        check_line_count(len(levels), "panels")
        sweep(state, along, at, given)
        axes, x = panels_or_new(ax, len(levels)), data.covariates.numbers[along]
        for own, (level, rows) in zip(axes, levels.items(), strict=True):
            # Growth is often fastest where most records are, so half of the points follow those.
            shares = np.linspace(0, 1, 60)
            points = np.union1d(
                np.quantile(x[rows], shares), x[rows].min() + np.ptp(x[rows]) * shares
            )
            new, curves = sweep(
                state, along, {**(at or {}), **({by: level} if by else {})}, given, points
            )
            result = self._ask.quantiles(new, np.unique(check_tau(tau)), curves=curves, **options)
            draw_centiles(own, result, (x[rows], data.response[rows]))
            own.set(xlabel=literal(data.title(along)), ylabel=self._response)
            if by:
                own.figure.suptitle(own.get_title(), fontsize=10)
                own.set_title("")
                own.set_title(literal(f"{by} {label_text(level)}"), fontsize=10, loc="left")
            if data.units.get(along) == DAYS:
                show_dates(own, literal(along))
        return axes if by else axes[0]

    def density(self, new: pd.DataFrame, *, ax: Axes | None = None, **options: Any) -> Axes:
        """The density of each of up to ten rows. ``options`` are passed to `Fit.density`.

        Examples
        --------
        >>> fit.plot.density(sows.head(2)).get_ylabel()
        'density'
        """
        result = self._ask.density(new, **options)
        names, ax, kind = self._names(new, options), axes_or_new(ax), result.attrs["kind"]
        draw_bands(ax, result, "y", "row", names)
        for line in ax.lines[-len(names) :] if kind == "probability" else ():
            line.set(marker="o", markersize=4, linewidth=0.6)
        ax.set(xlabel=self._response, ylabel=kind, ylim=(0, None))
        ax.set_title(f"Distribution, with {band_name(result)}", fontsize=10)
        return ax

    def survival(
        self,
        new: pd.DataFrame | str | None = None,
        level: float = 0.9,
        *,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Survival curves with bands, over Kaplan-Meier's, with the medians and numbers at risk.

        Parameters
        ----------
        new : DataFrame or str, optional
            Up to ten scenarios; or a category, for each of its levels with all else typical. Each
            is drawn over the training rows that share its labels. By default, one typical subject.
        level : float
            The bands' credible level.
        **options
            Passed to `Fit.cdf`.

        Examples
        --------
        >>> days = sows.assign(days=sows.intake.clip(upper=7), weaned=sows.intake < 7)
        >>> cq.Model("Surv(days, weaned) ~ barn").fit(days).plot.survival("barn").get_ylabel()
        'share without the event'
        """
        state, data = self._state, self._state.data
        if new is None or isinstance(new, str):
            made = crossed(state, {} if new is None else {new: list(levels_of(state, new))})
            new = made.rows if len(made.rows) > 1 else made.rows.set_axis(["typical"])
            options["curves"] = made.curves
        names, grid = self._names(new, options), state.design.thresholds
        start = grid.lowest if np.isfinite(grid.lowest) else grid.values[0]
        times = np.union1d(grid.values, np.linspace(start, data.response.max(), 100))
        # The plot itself shows where the data end.
        with collected_warnings():
            cdf = self._ask.cdf(new, times, level=level, **options)
            medians = self._ask.quantiles(new, 0.5, level, **options)
            rows = state.read(new, options.get("curves"))
        alike = [rows_like(data, rows[j : j + 1]) for j in range(len(rows))]
        draw_survival(ax := axes_or_new(ax), cdf, medians, names, data, alike)
        ax.set_xlabel(self._response)
        return ax

    def group_effects(
        self, term: str | None = None, level: float = 0.9, *, ax: Axes | None = None
    ) -> Axes:
        """`Fit.group_effects` in order, as a caterpillar plot.

        Examples
        --------
        >>> pens = cq.Model("intake ~ young + (1 | pen)").fit(sows.assign(pen=sows.index // 5))
        >>> pens.plot.group_effects().get_xlabel()
        'shift in intake (kg/day)'
        """
        result = self._ask.group_effects(term, level)
        factors = self._state.design.term(result.attrs["term"]).factors
        slopes = [
            f" per unit of {literal(f.name)}" for f in factors if not isinstance(f, RandomIntercept)
        ]
        scale = f"{'slope' if slopes else 'shift'} in {self._response}{''.join(slopes)}"
        return draw_caterpillar(axes_or_new(ax), result, scale)

    def index(
        self,
        tau: ArrayLike = (0.1, 0.25, 0.5, 0.75, 0.9),
        level: float = 0.9,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """Quantiles along the formula's ``index()``, over the training rows.

        Parameters
        ----------
        tau : array
            A line for each level.
        level : float
            The bands' credible level.

        Examples
        --------
        >>> scored = cq.Model("intake ~ index(young + humidity, k=(5, 5))").fit(sows, draws=100)
        >>> scored.plot.index().get_xlabel()
        'index of young + humidity (standard deviations)'
        """
        check_options(level)
        result, own = along_index(self._state, check_tau(tau), level)
        draw_fan(ax := axes_or_new(ax), result, (own, self._state.data.response))
        name = getattr(self._state.design.index, "name", "")
        ax.set(xlabel=f"index of {literal(name)} (standard deviations)", ylabel=self._response)
        return ax

    def effects(
        self,
        tau: ArrayLike | None = None,
        level: float = 0.9,
        *,
        change: float | Mapping[str, Any] | None = None,
        ax: Any = None,
    ) -> Any:
        """`Fit.effect_table` as a panel for each covariate: its effect over τ, with its band.

        Among more than twelve covariates, the clearest are shown. A category of more than ten
        levels is left out. All panels are returned.

        Parameters
        ----------
        tau : array, optional
            From 0.05 to 0.95. Without it, an ordered response shows the chance of each grade.
        level, change
            As for `Fit.effect_table`.

        Examples
        --------
        >>> fit.plot.effects(change=1)[1].get_title()
        'humidity +1 %\\nwith 90% pointwise band'
        """
        state = self._state
        asked = usual_comparison(state, tau, _CHANGE_LEVELS, level)
        each = by_covariate(headlines(state, asked, change, MOST_LINES))
        if not each:
            raise OptionError("This fit has no covariate whose effect can be drawn.")
        panels = panels_or_new(ax, len(each), shared=False)
        for panel, own in zip(panels, each.values(), strict=True):
            draw_changes(panel, own, state.data.title(state.data.response_name))
        return panels

    def quantile_effect(
        self,
        name: str,
        tau: ArrayLike | None = None,
        level: float = 0.9,
        *,
        band: Band = "pointwise",
        ax: Any = None,
        by: str | None = None,
        target: Target = "observed",
        versus: float | None = None,
        scale: Literal["slope", "elasticity"] = "slope",
    ) -> Any:
        """`Fit.quantile_effect`: along τ for a number, and along t for a curve.

        Parameters
        ----------
        name : str
            A numeric column, or a curve.
        tau : array, optional
            From 0.05 to 0.95 for a number. For a curve, a line each for 0.1, 0.5 and 0.9.
        level : float
            The band's credible level.
        band : "pointwise" or "simultaneous"
            A simultaneous band holds for the whole plot at once.
        by : str, optional
            A category, or a number with few values. Each level gets a panel; all are returned.
        target, versus, scale
            As for `Fit.quantile_effect`.

        Examples
        --------
        >>> fit.plot.quantile_effect("temp").get_ylabel()
        'kg/day per °C per h'
        """
        if tau is None:
            tau = (0.1, 0.5, 0.9) if name in self._state.data.covariates.curves else _CHANGE_LEVELS
        result = self._ask.quantile_effect(
            name, tau, level, band=band, by=by, target=target, versus=versus, scale=scale
        )
        if by is None:
            return draw_quantile_effect(axes_or_new(ax), result)
        panels = panels_or_new(ax, result.sizes[by])
        for place, panel in enumerate(panels):
            draw_quantile_effect(panel, result.isel({by: place}))
            level_name = literal(f"{by} {label_text(result[by].to_numpy()[place])}")
            panel.set_title(f"{level_name}: {panel.get_title()}", fontsize=10)
        return panels

    def cdf(self, new: pd.DataFrame, *, ax: Axes | None = None, **options: Any) -> Axes:
        """The CDF of each row of ``new``, with its band.

        Parameters
        ----------
        new : DataFrame
            Up to ten rows. Lines are labelled by a text index, or else by what differs.
        **options
            Passed to `Fit.cdf`.

        Examples
        --------
        >>> fit.plot.cdf(sows.head(2), band="simultaneous").get_xlabel()
        'intake (kg/day)'
        """
        result = self._ask.cdf(new, **options)
        names, ax = self._names(new, options), axes_or_new(ax)
        draw_bands(ax, result, "y", "row", names, steps=self._state.design.thresholds.discrete)
        name = literal(self._state.data.response_name)
        ax.set(xlabel=self._response, ylabel=f"probability of this {name} or less")
        ax.set_title(f"Distribution function, with {band_name(result)}", fontsize=10)
        return ax

    def effect(
        self,
        term: str,
        level: float = 0.9,
        *,
        band: Band = "pointwise",
        informed: bool = False,
        at: Mapping[str, Any] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """A term's effect: intervals for β, a line for β(y), a surface for β(t, y).

        Parameters
        ----------
        term : str
            The term's label, which is its text without options.
        level : float
            The band's credible level.
        band : "pointwise" or "simultaneous"
            Whether the band holds at each point, or at all points together.
        informed : bool
            Whether to show only the part of a curve's effect that the data inform.
        at : mapping, optional
            Slices the effect by dimension, as in ``{"y": 5.0}`` or ``{"level": "B"}``. An effect
            with over two dimensions is sliced at the median response unless this says otherwise.

        Examples
        --------
        >>> fit.plot.effect("ff(temp)", at={"y": 5.0}).get_xlabel()
        't (h)'
        """
        return self._effect(self._ask.effect(term, level, band=band, informed=informed), at, ax)

    def spread_effect(
        self,
        term: str,
        level: float = 0.9,
        *,
        band: Band = "pointwise",
        informed: bool = False,
        at: Mapping[str, Any] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """A term's effect on the log of the spread. Above zero, it widens the distribution.

        Parameters
        ----------
        term : str
            The term's label, which is its text without options.
        level : float
            The band's credible level.
        band : "pointwise" or "simultaneous"
            Whether the band holds at each point, or at all points together.
        informed : bool
            Whether to show only the part of a curve's effect that the data inform.
        at : mapping, optional
            Slices the effect by dimension, as in ``{"level": "B"}``.

        Examples
        --------
        >>> fit.plot.spread_effect("young").get_ylabel()
        'effect on the log spread of intake'
        """
        result = self._ask.spread_effect(term, level, band=band, informed=informed)
        return self._effect(result, at, ax)

    def error_shape(
        self, level: float = 0.9, *, band: Band = "pointwise", ax: Axes | None = None
    ) -> Axes:
        """The learned shape of the errors, beside the link's own.

        Parameters
        ----------
        level : float
            The band's credible level.
        band : "pointwise" or "simultaneous"
            Whether the band holds at each point, or at all points together.

        Examples
        --------
        >>> fit.plot.error_shape().get_xscale()
        'logit'
        """
        result = self._ask.error_shape(_SHAPE_LEVELS, level, band=band)
        ax = axes_or_new(ax)
        draw_shape(ax, result, literal(self._state.data.response_name))
        return ax

    def _effect(self, result: xr.Dataset, at: Mapping[str, Any] | None, ax: Axes | None) -> Axes:
        term = result.attrs["term"]
        for dim, value in (at or {}).items():
            check_choice("Each key of at", dim, list(map(str, result.dims)))
            if result[dim].dtype.kind != "f":
                check_choice(f"at[{dim!r}]", str(value), list(result[dim].to_numpy()))
                result = result.sel({dim: str(value)})
            elif isinstance(value, Real) and result[dim].min() <= float(value) <= result[dim].max():
                result = result.sel({dim: value}, method="nearest")
            else:
                ends = result[dim].to_numpy()[[0, -1]]
                raise OptionError(f"at[{dim!r}] must lie from {ends[0]:g} to {ends[1]:g}.")
        result = result.squeeze()
        if result.estimate.ndim > 2 and "y" in result.dims:
            result = result.sel(y=np.median(self._state.data.response), method="nearest")
        if result.estimate.ndim > 2:
            raise OptionError(f"{term!r} has dimensions {tuple(result.dims)}. Fix some with at=.")
        ax = axes_or_new(ax)
        name, link = literal(self._state.data.response_name), self._state.design.link_name
        scale = (
            f"{link} F" if term == "Intercept" else f"effect on {link} F (above 0 lowers {name})"
        )
        if term in self._state.design.inner_slices:
            scale = "weight in the index"
        if "scale" in result.attrs:
            scale = f"effect on the log spread of {name}"
        draw_effect(ax, result, scale)
        return ax

    def tests(
        self, term: str | None = None, level: float = 0.95, *, ax: Axes | None = None
    ) -> Axes:
        """`Fit.test_effects` for all terms, or the band behind one term's test.

        Examples
        --------
        >>> fit.plot.tests().get_xscale(), fit.plot.tests("ff(temp)").get_xlabel()
        ('log', 't (h)')
        """
        if term is None:
            return findings.effect_tests(ax, self._ask.test_effects(level), level)
        if any(term == other.label for other in grouped_terms(self._state)):
            return self.group_effects(term, level, ax=ax)
        return self._effect(behind_test(self._state, term, level), None, ax)

    def contrast(
        self,
        a: pd.DataFrame,
        b: pd.DataFrame,
        tau: ArrayLike = _CHANGE_LEVELS,
        *,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """`Fit.contrast` against τ, for up to ten pairs of rows. ``options`` are passed to it.

        Examples
        --------
        >>> fit.plot.contrast(sows[:1], sows[1:2]).get_ylabel()
        'difference in intake (kg/day)'
        """
        result = self._ask.contrast(a, b, _unless_at(tau, options), **options)
        check_line_count(result.sizes["row"], "rows")
        return self._change(ax, result, "a less b", options.get("negligible"))

    def average_effect(
        self,
        covariate: str,
        tau: ArrayLike = _CHANGE_LEVELS,
        *,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """`Fit.average_effect` against τ. ``options`` are passed to it.

        Examples
        --------
        >>> fit.plot.average_effect("young", [0.1, 0.5], negligible=0.2).get_title()
        'Average effect of young from 0 to 1, with 90% pointwise band'
        """
        result = self._ask.average_effect(covariate, _unless_at(tau, options), **options)
        title = f"Average effect of {literal(result.attrs['change'])}"
        return self._change(ax, result, title, options.get("negligible"))

    def exposure_response(
        self,
        name: str,
        tau: ArrayLike = (0.1, 0.5, 0.9),
        *,
        reference: float | None = None,
        level: float = 0.9,
        ax: Axes | None = None,
    ) -> Axes:
        """The overall effect of holding a curve, or a number, at each value.

        Each point is `Fit.average_effect` with ``change=(reference, value)``.

        Parameters
        ----------
        name : str
            A curve, such as a lagged column, or a number.
        tau : float or array
            The quantile levels, a line each.
        reference : float, optional
            The value that the others are set against; by default the median.
        level : float
            The bands' credible level.

        Examples
        --------
        >>> fit.plot.exposure_response("temp", reference=22).get_ylabel()
        'change in intake (kg/day) from temp = 22'
        """
        result = exposure_response(self._state, name, reference, Comparison.asked(tau, level))
        return draw_exposure_response(axes_or_new(ax), result, literal(name), self._response)

    def _change(self, ax: Axes | None, result: xr.Dataset, title: str, negligible: Any) -> Axes:
        ax = axes_or_new(ax)
        along = "at" if "at" in result.dims else "tau"
        if along not in result.dims:
            raise OptionError("A mean is one number, with nothing to draw it against. Print it.")
        across = next((str(dim) for dim in result.estimate.dims if dim != along), None)
        labels = [] if across is None else list(map(label_text, result[across].to_index()))
        if across == "row" and result.row.dtype.kind in "iu":
            labels = [f"row {label}" for label in labels]
        draw_bands(ax, result, along, across, labels, None if across == "row" else across)
        scale, versus = result.attrs.get("scale", "difference"), result.attrs.get("versus")
        ax.axhline(1.0 if scale == "ratio" and not versus else 0.0, color="0.4", linewidth=0.8)
        if limits := check_negligible(negligible):
            ax.axhspan(*limits, color="0.5", alpha=0.15, linewidth=0)
        what = _QUANTITIES[result.attrs.get("of", "quantile")].format(self._response)
        ax.set_xlabel("quantile level τ" if along == "tau" else self._response)
        ax.set_ylabel(f"{scale} in {what}" + (f", less that at τ = {versus:g}" if versus else ""))
        ax.set_title(f"{title}, with {band_name(result)}", fontsize=10)
        return ax

    def _names(self, new: Any, options: Mapping[str, Any]) -> list[str]:
        with collected_warnings():
            rows = self._state.read(new, options.get("curves"), options.get("missing"))
        check_line_count(len(rows), "rows")
        return scenario_names(rows)


def _with_fonts(draw: Callable[..., Any]) -> Callable[..., Any]:
    return wraps(draw)(lambda *given, **named: with_fonts(draw(*given, **named)))


for _name in [name for name in vars(Plots) if not name.startswith("_")]:
    setattr(Plots, _name, _with_fonts(getattr(Plots, _name)))
