"""What a fit says of the responses of some rows."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.grades import as_places
from bayes_cq.data.new_rows import complete_rows
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import Band, Target, check_options
from bayes_cq.results.curves.monotone import MONOTONE_METHODS
from bayes_cq.results.incomplete import Missing, Result, for_complete_rows, with_nan_rows
from bayes_cq.results.quantiles import distribution, moments, responses
from bayes_cq.results.quantiles.distribution import check_points, check_tau
from bayes_cq.results.quantiles.prior_draws import prior_state
from bayes_cq.support.arguments import check_choice, check_count
from bayes_cq.support.arrays import Array
from bayes_cq.support.seeds import make_generator
from bayes_cq.support.threads import on_one_blas_thread

GivenCurves = Mapping[str, Curves] | None


@on_one_blas_thread
class AboutRows:
    _state: FitState

    def quantiles(
        self,
        new: pd.DataFrame | None,
        tau: ArrayLike,
        level: float = 0.9,
        target: Target = "observed",
        *,
        band: Band = "pointwise",
        curves: GivenCurves = None,
        missing: Missing = "error",
    ) -> xr.Dataset:
        """Conditional quantiles of the response, with credible bands. They never cross.

        Parameters
        ----------
        new : DataFrame or None
            A row of covariates for each subject. None stands for the training rows. Without a
            random term's column, they are members of new groups.
        tau : float or array
            Quantile levels, strictly between 0 and 1.
        level : float
            The bands' credible level.
        target : "observed" or "latent"
            "observed" is the quantile given what was measured, for forecasting. "latent" is the
            quantile given the true curves, and a new group's true shift; its bands include the
            uncertainty of those.
        band : "pointwise" or "simultaneous"
            A simultaneous band holds for all of a row's levels at once.
        curves : mapping of str to Curves, optional
            Curves that are not columns of ``new``.
        missing : "error" or "nan"
            What a row gets that lacks a scalar or a whole curve.

        Returns
        -------
        Dataset
            Over (row, tau). The coordinate ``extrapolated`` marks results beyond the grid, and
            ``outside_training`` rows with a covariate beyond its training range or a curve unlike
            the training ones. A limit that censoring hides is infinite.

        Examples
        --------
        >>> low = fit.quantiles(sows.head(3), tau=[0.1, 0.25])
        >>> bool((low.lower <= low.estimate).all())
        True
        >>> low.to_dataframe().shape
        (6, 5)
        """
        levels = check_tau(tau)
        check_options(level, band, target)
        answer = partial(distribution.quantiles, target=target, tau=levels, level=level, band=band)
        return self._labelled(self._for_rows(answer, new, curves, missing))

    def forecast(
        self,
        new: pd.DataFrame | None,
        tau: ArrayLike,
        *,
        curves: GivenCurves = None,
        missing: Missing = "error",
    ) -> xr.DataArray:
        """Quantiles of the next response, from the CDF averaged over the posterior.

        They allow for the fit's uncertainty, so with few subjects they lie further out than the
        estimates of `quantiles`, and hold new responses as often as they say.

        Parameters
        ----------
        new, tau, curves, missing
            As for `quantiles`.

        Returns
        -------
        DataArray
            Over (row, tau), with the coordinates ``extrapolated`` and ``outside_training``.

        Examples
        --------
        >>> low, high = fit.forecast(sows, [0.05, 0.95]).T.to_numpy()
        >>> bool(0.87 < sows.intake.between(low, high).mean() < 0.95)
        True
        """
        answer = partial(distribution.forecast, tau=check_tau(tau))
        return self._labelled(self._for_rows(answer, new, curves, missing))

    def cdf(
        self,
        new: pd.DataFrame | None,
        y: ArrayLike | None = None,
        monotone: Literal["auto", "isotonic", "rearrange"] | None = "auto",
        *,
        level: float = 0.9,
        target: Target = "observed",
        band: Band = "pointwise",
        curves: GivenCurves = None,
        missing: Missing = "error",
    ) -> xr.Dataset:
        """The probability that the response is at most ``y``, with credible bands.

        Parameters
        ----------
        new : DataFrame or None
            The rows to predict for. None is the training rows.
        level : float
            The band's credible level.
        target : "observed" or "latent"
            Given what was measured, or given the true curve and group.
        curves : mapping of str to Curves, optional
            Curves that are not columns of the table.
        y : float or array, optional
            Values of the response; the grid by default.
        monotone : "auto", "isotonic", "rearrange" or None
            How each CDF is made monotone. `quantiles` inverts the "auto" one, which is followed
            outward from its median. That of the exact likelihood rises as it is.
        band : "pointwise" or "simultaneous"
            A simultaneous band holds for all of a row's values of ``y`` at once.
        missing : "error" or "nan"
            What a row gets that lacks a scalar or a whole curve.

        Returns
        -------
        Dataset
            Over (row, y). Its coordinates are flags like those of `quantiles`.

        Examples
        --------
        >>> fit.cdf(sows.head(3), y=[4.0, 5.0]).estimate.shape
        (3, 2)
        """
        points = self._points(y, self._state.design.thresholds.values.copy())
        check_choice("monotone", monotone, MONOTONE_METHODS)
        check_options(level, band, target)
        answer = partial(
            distribution.cdf, target=target, y=points, method=monotone, level=level, band=band
        )
        return self._labelled(self._for_rows(answer, new, curves, missing), "y")

    def centiles(
        self,
        new: pd.DataFrame | None,
        level: float = 0.9,
        *,
        curves: GivenCurves = None,
        missing: Missing = "error",
    ) -> xr.Dataset:
        """Where each row's own response lies among subjects like it, from 0 to 1.

        Parameters
        ----------
        new, level, curves, missing
            As for `quantiles`. The rows need their responses, with any censoring columns.

        Returns
        -------
        Dataset
            Over row, with ``z``, the estimate as a normal score. A tied or censored response takes
            up a step of the CDF, from the coordinate ``below`` to ``at_or_below``, and is given its
            middle. With delayed entry, it is placed among those who lasted until its entry.

        Examples
        --------
        >>> scores = fit.centiles(sows).z
        >>> bool(abs(scores.mean()) < 0.1 and abs(scores.std() - 1) < 0.1)
        True
        """
        check_options(level)
        state, data = self._state, self._state.read_with_responses(new, curves, missing)
        places = np.flatnonzero(complete_rows(data.covariates) & ~np.isnan(data.response))
        if len(places) == len(data.response):
            return responses.centiles(state, data, level)
        known = data[places] if len(places) else state.data[np.arange(1)]
        result = responses.centiles(state, known, level)
        return with_nan_rows(result.isel(row=slice(len(places))), places, data.covariates.rows)

    def mean(
        self,
        new: pd.DataFrame | None,
        level: float = 0.9,
        *,
        target: Target = "observed",
        curves: GivenCurves = None,
        missing: Missing = "error",
    ) -> xr.Dataset:
        """The conditional mean of the response, with a credible band.

        Parameters
        ----------
        new, level, target, curves, missing
            As for `quantiles`.

        Returns
        -------
        Dataset
            Over row. ``extrapolated`` marks a mean that the tails beyond the grid move by over a
            tenth of a standard deviation. If censoring hides over 2% of a tail, that limit is
            infinite.

        Examples
        --------
        >>> bool(abs(fit.mean(sows).estimate.mean() - sows.intake.mean()) < 0.05)
        True
        """
        check_options(level, target=target)
        return self._for_rows(
            partial(moments.mean, target=target, level=level), new, curves, missing
        )

    def density(
        self,
        new: pd.DataFrame | None,
        y: ArrayLike | None = None,
        level: float = 0.9,
        *,
        target: Target = "observed",
        band: Band = "pointwise",
        curves: GivenCurves = None,
        missing: Missing = "error",
    ) -> xr.Dataset:
        """The density of the response at ``y``; for a count or a rating, its probability.

        Parameters
        ----------
        new, y, level, target, band, curves, missing
            As for `cdf`.

        Returns
        -------
        Dataset
            Over (row, y). ``attrs["kind"]`` is "density" or "probability". A density leaves out
            any point masses, which `cdf` shows as jumps.

        Examples
        --------
        >>> fit.density(sows.head(3), y=[4.0, 5.0]).estimate.shape
        (3, 2)
        """
        grid = self._state.design.thresholds
        has_top = (
            grid.discrete
            and np.isfinite(grid.highest)
            and not grid.is_beyond(np.array(grid.highest))
        )
        points = self._points(y, np.union1d(grid.values, [grid.highest] if has_top else []))
        check_options(level, band, target)
        answer = partial(moments.density, target=target, y=points, level=level, band=band)
        return self._labelled(self._for_rows(answer, new, curves, missing), "y")

    def sample(
        self,
        new: pd.DataFrame | None,
        size: int = 1,
        *,
        seed: int | np.random.Generator | None = None,
        curves: GivenCurves = None,
        missing: Missing = "error",
    ) -> xr.DataArray:
        """Draw responses from the posterior predictive distribution.

        Parameters
        ----------
        new : DataFrame or None
            The rows to predict for. None is the training rows.
        curves : mapping of str to Curves, optional
            Curves that are not columns of the table.
        size : int
            How many responses to draw for each row.
        seed : int or Generator, optional
        missing : "error" or "nan"
            What a row gets that lacks a scalar or a whole curve.

        Returns
        -------
        DataArray
            Over (sample, row). Far in the tails, draws follow the extrapolated CDF, and level off
            about a grid's length beyond it.

        Examples
        --------
        >>> fit.sample(sows.head(3), size=100, seed=0).shape
        (100, 3)
        """
        check_count("size", size, 1, 10**6)
        answer = partial(responses.sample, size=size, rng=make_generator(seed))
        return self._labelled(self._for_rows(answer, new, curves, missing))

    def quantile_draws(
        self,
        new: pd.DataFrame | None,
        tau: ArrayLike,
        *,
        prior: bool = False,
        seed: int | np.random.Generator | None = 0,
        target: Target = "observed",
        curves: GivenCurves = None,
        missing: Missing = "error",
    ) -> xr.DataArray:
        """Draws of the quantile function: those behind the bands, or prior predictive ones.

        Parameters
        ----------
        new : DataFrame or None
            The rows to predict for. None is the training rows.
        tau : float or array
            Quantile levels, strictly between 0 and 1.
        target : "observed" or "latent"
            Given what was measured, or given the true curve and group.
        curves : mapping of str to Curves, optional
            Curves that are not columns of the table.
        prior : bool
            Whether to draw from the prior, given that distributions rise and lie near the grid.
            Draws often lie beyond it, and are extrapolated without a warning.
        seed : int or Generator, optional
            The seed of prior draws.
        missing : "error" or "nan"
            What a row gets that lacks a scalar or a whole curve.

        Returns
        -------
        DataArray
            Over (chain, draw, row, tau).

        Examples
        --------
        >>> fit.quantile_draws(sows.head(2), [0.1, 0.5, 0.9], prior=True).shape
        (1, 1000, 2, 3)
        """
        levels = check_tau(tau)
        check_options(target=target)

        def answer(state: FitState, rows: Covariates) -> xr.DataArray:
            source = prior_state(state, make_generator(seed)) if prior else state
            return distribution.quantile_draws(source, rows, target, levels)

        return self._for_rows(answer, new, curves, missing)

    def _for_rows(
        self, answer: Callable[..., Result], new: Any, curves: Any, missing: str
    ) -> Result:
        rows = self._state.read(new, curves, missing)
        return for_complete_rows(self._state, partial(answer, self._state), rows)

    def _points(self, y: Any, usual: Array) -> Array:
        return usual if y is None else check_points("y", as_places(y, self._state.data.grades))

    def _labelled(self, result: Any, dim: str | None = None) -> Any:
        """`Fit` names an ordered response's grades here. Plots need their places."""
        return result
