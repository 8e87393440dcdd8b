"""`Fit`: a fitted model and everything that can be asked of it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_cq.api.report import Report
from bayes_cq.checks import exceedance, one_effect, power_scaling, sensitivity
from bayes_cq.data.grades import as_labels, as_places
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results import queries
from bayes_cq.results.bands import Band, check_band
from bayes_cq.results.curves.targets import Target
from bayes_cq.results.incomplete import Missing
from bayes_cq.results.outputs import description, storage
from bayes_cq.results.outputs.priors import prior_table
from bayes_cq.results.outputs.steps import step_table
from bayes_cq.results.outputs.to_arviz import to_arviz
from bayes_cq.results.quantiles.contrasts import Scale
from bayes_cq.results.quantiles.distribution import USUAL_LEVELS, check_tau
from bayes_cq.results.quantiles.group_spread import group_effects, group_spread
from bayes_cq.results.quantiles.quantities import Of
from bayes_cq.results.quantiles.scenarios import typical_rows
from bayes_cq.results.queries import GivenCurves
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.files import check_writable, write_files
from bayes_cq.support.records import stored
from bayes_cq.support.seeds import make_generator
from bayes_cq.support.threads import one_blas_thread

if TYPE_CHECKING:
    from bayes_cq.plots.accessor import Plots


@stored("fit")
@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model. It comes from `Model.fit` or `load`, and is never built directly.

    Numeric results are Datasets with ``estimate``, ``lower`` and ``upper``. The draws are part
    of the fit, so asking twice gives the same numbers.

    Attributes
    ----------
    model : Model
        What was fitted.

    Examples
    --------
    >>> fit = cq.Model("intake ~ young + ff(temp)").fit(sows, seed=0)
    >>> list(fit.quantiles(sows.head(2), tau=0.25))
    ['estimate', 'lower', 'upper']
    """

    # A `Model`, which imports this class and so cannot be named here.
    model: Any
    _state: FitState = field(metadata={"stored_as": "fitted"})

    @property
    def method(self) -> str:
        """The engine that made the fit."""
        return self._state.posterior.method

    @property
    def converged(self) -> bool:
        """Whether the engine passed its convergence checks. The ``repr`` says what failed."""
        return not self._state.posterior.problems

    @property
    def learning_rate(self) -> float:
        """The power to which the likelihood was raised; 1 for the exact likelihood."""
        return self._state.posterior.learning_rate

    @property
    def edf(self) -> pd.Series:
        """Effective degrees of freedom by term, with its spread. The intercept has the shape."""
        return description.edf_by_term(self._state)

    @property
    def grid(self) -> Array:
        """The thresholds, in the response's units."""
        return self._state.design.thresholds.values.copy()

    @property
    def plan(self) -> pd.DataFrame:
        """Each choice made from the data: its ``value``, ``reason`` and overriding ``argument``.

        Examples
        --------
        >>> fit.plan.loc["axis", ["value", "argument"]].tolist()
        ['plain', 'Grid(axis=)']
        """
        return description.plan_table(self._state)

    @property
    def priors(self) -> pd.DataFrame:
        """Every ``prior`` in force after all scalings, its ``meaning``, and its ``argument``.

        Examples
        --------
        >>> fit.priors.loc["young[spread]", ["prior", "argument"]].tolist()
        ['σ ~ HalfStudentT(scale=0.075, df=1)', 'Prior(spread=)']
        """
        return prior_table(self._state)

    @property
    def steps(self) -> pd.DataFrame:
        """What was done to the draws, in order, and how far each step moved the results.

        ``width at τ`` is the factor by which it changed the 90% bands of typical rows' quantiles.
        ``moved`` is how far it moved their estimates, in widths of those bands.

        Examples
        --------
        >>> fit.steps.index[:2].tolist()
        ['learning rate', 'sandwich']
        """
        with one_blas_thread():
            return step_table(self._state)

    @property
    def plot(self) -> "Plots":
        """``quantiles``, ``fan``, ``cdf``, ``effect``, ``tests``, ``contrast`` and others."""
        from bayes_cq.plots.accessor import Plots

        return Plots(self._state)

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
        return self._labelled(
            queries.quantiles(
                self._state, new, tau, level, target, band=band, curves=curves, missing=missing
            )
        )

    def forecast(
        self,
        new: pd.DataFrame | None,
        tau: ArrayLike,
        *,
        curves: GivenCurves = None,
        missing: Missing = "error",
    ) -> xr.DataArray:
        """Quantiles of the next response, from the CDF averaged over the posterior.

        They allow for the fit's own doubt, so with few subjects they lie further out than the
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
        return self._labelled(
            queries.forecast(self._state, new, tau, curves=curves, missing=missing)
        )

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
        found = queries.cdf(
            self._state,
            new,
            as_places(y, self._state.data.grades),
            monotone,
            level=level,
            target=target,
            band=band,
            curves=curves,
            missing=missing,
        )
        return self._labelled(found, "y")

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
        return queries.centiles(self._state, new, level, curves, missing)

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
        return queries.mean(self._state, new, level, target, curves, missing)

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
        y = as_places(y, self._state.data.grades)
        found = queries.density(
            self._state, new, y, level, target=target, band=band, curves=curves, missing=missing
        )
        return self._labelled(found, "y")

    def effect(
        self,
        term: str,
        level: float = 0.9,
        *,
        band: Band = "pointwise",
        informed: bool = False,
        negligible: float | tuple[float, float] | None = None,
    ) -> xr.Dataset:
        """A term's effect on the link scale, per unit of its covariates.

        A positive value raises F, so it *lowers* the response. Covariates are centred, so the
        intercept, and a main effect beside its interactions, hold at the others' means.

        Parameters
        ----------
        term : str
            A label, as in `edf`: the term's text without its options.
        level : float
            The band's credible level.
        band : "pointwise" or "simultaneous"
            A simultaneous band holds over the whole effect at once.
        informed : bool
            Show what the data can resolve, as `test_effects` does. A curve's effect is projected
            on the curves' main principal components (``attrs["components"]``). The simultaneous
            band is then the test's own, and excludes zero just if that rejects. It shows the
            clearest part: the average over y, the `spread_effect` or the size of a whole pattern,
            and ``attrs`` then has ``averaged_over``, ``scale`` or ``pattern``.
        negligible : float or (float, float), optional
            Adds ``p_negligible``, the probability at each point that the effect lies in this
            range; one number d stands for (−d, d).

        Returns
        -------
        Dataset
            Over ``level`` for a categorical column (each against the first), ``t`` for a curve,
            and ``y`` unless the term is constant in y.

        Examples
        --------
        >>> fit.effect("ff(temp)").estimate.dims
        ('t', 'y')
        """
        return queries.effect(
            self._state, term, level, band=band, informed=informed, negligible=negligible
        )

    def spread_effect(
        self, term: str, level: float = 0.9, *, band: Band = "pointwise", informed: bool = False
    ) -> xr.Dataset:
        """A term's effect on the log of the response's spread, per unit of its covariates.

        A value of 0.1 makes the distribution about 10% wider. It is averaged over the training
        rows, and includes any widening that comes from an `effect` which varies along y. Where
        the grid is on an asinh scale, as for a long-tailed response, so is this spread.

        Parameters
        ----------
        term : str
            The label of one of the spread's terms, as in `edf`. A number's effect may bend:
            ``"x"`` gives its overall slope, and ``"s(x)"`` the whole curve, about its mean.
        level : float
            The band's credible level.
        band : "pointwise" or "simultaneous"
            A simultaneous band holds over the whole effect at once.
        informed : bool
            Project a curve's effect on the curves' main principal components. The simultaneous
            band is then the one behind ``p_spread``.

        Returns
        -------
        Dataset
            Over the dimensions of `effect`, without ``y``.

        Examples
        --------
        >>> fit.spread_effect("ff(temp)").estimate.dims
        ('t',)
        >>> fit.spread_effect("s(humidity)").estimate.dims
        ('x',)
        """
        return queries.spread_effect(self._state, term, level, band=band, informed=informed)

    def group_spread(self, level: float = 0.9) -> xr.Dataset:
        """The standard deviation of each random effect, in the response's units.

        For ``re(g)`` it is that of the groups' medians, at the covariates' means. For ``x:re(g)``
        it is that of their slopes. For ``(1 + x | g)`` the medians are at x = 0, as in lme4.

        Parameters
        ----------
        level : float
            The band's credible level.

        Returns
        -------
        Dataset
            Over term, with a row ``cor(a, b)`` for each correlation. The coordinates ``within``,
            ``within_lower`` and ``within_upper`` give the standard deviation within a group.

        Examples
        --------
        >>> pens = cq.Model("intake ~ young + re(pen)").fit(sows.assign(pen=sows.index // 5))
        >>> bool(pens.group_spread().estimate.sel(term="re(pen)") < 0.4)
        True
        """
        check_band(level, "pointwise")
        with one_blas_thread():
            return group_spread(self._state, level)

    def group_effects(self, term: str | None = None, level: float = 0.9) -> xr.Dataset:
        """Each group's own shift or slope, in the response's units. Above zero is *more*.

        Parameters
        ----------
        term : str, optional
            A random term's label; by default the first.
        level : float
            The band's credible level.

        Returns
        -------
        Dataset
            Over group: how far its median, or its slope, lies above a typical group's.

        Examples
        --------
        >>> pens = cq.Model("intake ~ young + (1 | pen)").fit(sows.assign(pen=sows.index // 5))
        >>> dict(pens.group_effects().sizes)
        {'group': 60}
        """
        check_band(level, "pointwise")
        with one_blas_thread():
            return group_effects(self._state, term, level)

    def error_shape(
        self, tau: ArrayLike = USUAL_LEVELS, level: float = 0.9, *, band: Band = "pointwise"
    ) -> xr.Dataset:
        """The learned shape: the errors' quantiles about their median, on the link's scale.

        Parameters
        ----------
        tau : float or array
            Quantile levels, strictly between 0 and 1.
        level : float
            The band's credible level.
        band : "pointwise" or "simultaneous"
            A simultaneous band holds for all levels at once.

        Returns
        -------
        Dataset
            Over tau. The coordinate ``of_link`` is the same for the link's own distribution: an
            estimate beyond it means a longer tail than the link's.

        Examples
        --------
        >>> fit.error_shape([0.1, 0.5]).of_link.round(2).to_numpy().tolist()
        [-2.2, 0.0]
        """
        return queries.error_shape(self._state, tau, level, band=band)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """A table with a row for each term.

        Parameters
        ----------
        level : float
            The credible level of ``lower`` and ``upper``.

        Returns
        -------
        DataFrame
            ``coefficients`` (of its `effect`) and ``edf``; ``estimate``, ``lower`` and ``upper``
            where a term is one number; and ``sigma_<direction>``, which is λ^(−1/2), for each
            penalty. NUTS adds each term's worst ``r_hat``, ``ess_bulk`` and ``ess_tail``, and the
            whole run's ``divergences``.

        Examples
        --------
        >>> fit.summary().coefficients.to_dict()
        {'Intercept': 20, 'young': 5, 'humidity': 5, 'ff(temp)': 100}
        """
        check_band(level, "pointwise")
        return description.summary(self._state, level)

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
        return self._labelled(
            queries.sample(self._state, new, size, seed=seed, curves=curves, missing=missing)
        )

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
        return queries.quantile_draws(
            self._state,
            new,
            tau,
            prior=prior,
            seed=seed,
            target=target,
            curves=curves,
            missing=missing,
        )

    def test_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Test each term as a whole: does it move the response's distribution at all?

        Most of the level goes to a shift, and the rest to the spread and the tails. A term's own
        prior plays no part. ``plot.tests(term)`` shows what a test has found. For a random term,
        ``p_null`` is that of a likelihood-ratio test of its variance.

        Parameters
        ----------
        level : float
            The level behind ``excludes_zero``.

        Returns
        -------
        DataFrame
            By term. Each p is the chance of evidence this strong against a claim, were that true.
            The claim of ``p_null`` is that the term does nothing; of ``p_constant``, that it only
            shifts; of ``p_spread``, that it leaves the spread alone; and of ``p_tails``, that it
            only shifts and scales. A p is NaN where the model cannot say otherwise.

        Examples
        --------
        >>> bool(fit.test_effects().excludes_zero["young"])
        True
        """
        return queries.test_effects(self._state, level)

    def contrast(
        self,
        a: pd.DataFrame,
        b: pd.DataFrame,
        tau: ArrayLike | None = None,
        level: float = 0.9,
        *,
        target: Target = "observed",
        band: Band = "pointwise",
        negligible: float | tuple[float, float] | None = None,
        curves: GivenCurves | tuple[GivenCurves, GivenCurves] = None,
        missing: Missing = "error",
        versus: float | None = None,
        of: Of = "quantile",
        at: ArrayLike | None = None,
        scale: Scale = "difference",
    ) -> xr.Dataset:
        """Q(τ given a) − Q(τ given b), in the response's units; or another comparison.

        Parameters
        ----------
        a, b : DataFrame
            Scenarios, paired by position. Either may be one row, which serves every pair.
        tau : float or array
            Quantile levels, strictly between 0 and 1.
        level : float
            The band's credible level.
        target : "observed" or "latent"
            Given what was measured, or given the true curve and group.
        band : "pointwise" or "simultaneous"
            Whether the band holds at each point, or at all points together.
        negligible : float or (float, float), optional
            A range of differences too small to matter; one number d stands for (−d, d).
        curves : mapping, or a pair of them, optional
            Curves that are not columns: for both scenarios, or for ``a`` and for ``b``.
        missing : "error" or "nan"
            What a row gets that lacks a scalar or a whole curve.
        versus : float, optional
            A quantile level. The result is then the effect at τ less the effect at this level, so
            ``tau=0.1, versus=0.5`` asks whether low values move more than the median does.
        of : "quantile", "mean", "probability" or "restricted_mean"
            What is compared: the quantile at ``tau``; or in its place the mean, the probability
            that the response is at most ``at``, or the mean of the smaller of it and ``at``.
        at : float or array, optional
            Values of the response, for those last two.
        scale : "difference" or "ratio"
            A ratio needs a denominator that is above zero in every draw.

        Returns
        -------
        Dataset
            Over (row, tau), (row, at) or row. ``p_positive`` is the probability that a's is the
            larger, and ``p_negligible`` is there if a range is given. A limit that censoring hides
            is infinite.

        Examples
        --------
        >>> sow = sows.head(1)
        >>> change = fit.contrast(sow.assign(young=1), sow.assign(young=0), 0.25, negligible=0.1)
        >>> change.p_positive.item(), change.p_negligible.item()
        (0.0, 0.0)
        """
        return queries.contrast(
            self._state,
            a,
            b,
            tau,
            level,
            target=target,
            band=band,
            negligible=negligible,
            curves=curves,
            missing=missing,
            versus=versus,
            of=of,
            at=as_places(at, self._state.data.grades),
            scale=scale,
        )

    def quantile_effect(
        self,
        name: str,
        tau: ArrayLike,
        level: float = 0.9,
        *,
        band: Band = "pointwise",
        by: str | None = None,
        target: Target = "observed",
        versus: float | None = None,
        scale: Literal["slope", "elasticity"] = "slope",
    ) -> xr.Dataset:
        """How fast a quantile changes with a covariate, in the response's own units.

        Above zero means *more* of the response. The slope is a mean over the training rows, each
        at its own value and as a member of a new group. Where the effect bends, a whole step
        gives another number: that is `average_effect`.

        Parameters
        ----------
        name : str
            A numeric column, or a curve.
        tau : float or array
            Quantile levels, strictly between 0 and 1.
        level : float
            The band's credible level.
        band : "pointwise" or "simultaneous"
            A simultaneous band holds for all levels, and all t, at once.
        by : str, optional
            A category, or a number with few values: the same within each of its levels, along a
            dimension of that name.
        target : "observed" or "latent"
            For a curve: the slope in its readings, which agrees with `contrast`; or that in the
            smooth curve behind them, which means something only if the rest is really noise.
        versus : float, optional
            A quantile level whose slope is taken off each of the others'.
        scale : "slope" or "elasticity"
            An elasticity is the slope of the quantile's log in a positive number's log: the
            percentage by which the quantile changes for each percent of the covariate.

        Returns
        -------
        Dataset
            Over tau for a number. Over (t, tau) for a curve: the change if the curve is one unit
            higher for one unit of t. ``attrs["units"]`` spells that out.

        Examples
        --------
        >>> heat = fit.quantile_effect("temp", [0.1, 0.5])
        >>> heat.estimate.dims, heat.attrs["units"]
        (('t', 'tau'), 'kg/day per °C per h')
        """
        return queries.quantile_effect(
            self._state,
            name,
            tau,
            level,
            band=band,
            by=by,
            target=target,
            versus=versus,
            scale=scale,
        )

    def average_effect(
        self,
        covariate: str,
        tau: ArrayLike | None = None,
        change: float | tuple[Any, Any] | None = None,
        level: float = 0.9,
        *,
        target: Target = "observed",
        band: Band = "pointwise",
        negligible: float | tuple[float, float] | None = None,
        by: str | None = None,
        window: tuple[float, float] | None = None,
        versus: float | None = None,
        of: Of = "quantile",
        at: ArrayLike | None = None,
        scale: Scale = "difference",
    ) -> xr.Dataset:
        """How much a change in one covariate moves a quantile, on average over the training rows.

        With random terms, each row is taken as a member of a new group.

        Parameters
        ----------
        covariate : str
            A column's or a curve's name.
        tau : float or array
            Quantile levels, strictly between 0 and 1.
        level : float
            The band's credible level.
        target : "observed" or "latent"
            Given what was measured, or given the true curve and group.
        band : "pointwise" or "simultaneous"
            Whether the band holds at each point, or at all points together.
        negligible : float or (low, high), optional
            A range too small to matter, whose probability is added.
        change : float or (from, to), optional
            A number is added, to a curve at every t. A pair sets the covariate in every row, and
            a curve at every t. The default goes from one value to the other if there are only
            two, and otherwise adds 1.
        by : str, optional
            A category, or a number with few values: the same within each of its levels, along a
            dimension of that name.
        window : (float, float), optional
            For a curve: change it only from the first of these t to the second, both included.
        versus, of, at, scale
            As for `contrast`. A ratio is that of the two averages.

        Returns
        -------
        Dataset
            Over tau or at, with the variables of `contrast`.
            The mean is over the ``attrs["rows"]`` rows
            that the change leaves within the covariate's training range, or over all if none
            stays. ``outside_training`` is set if over 5% do not.

        Examples
        --------
        >>> hotter = fit.average_effect("temp", [0.1, 0.5], change=2.0)
        >>> hotter.attrs["change"], bool((hotter.upper < 0).all())
        ('temp +2', True)
        """
        return queries.average_effect(
            self._state,
            covariate,
            tau,
            change,
            level=level,
            target=target,
            band=band,
            negligible=negligible,
            by=by,
            window=window,
            versus=versus,
            of=of,
            at=as_places(at, self._state.data.grades),
            scale=scale,
        )

    def effect_table(
        self,
        tau: ArrayLike | None = None,
        *,
        level: float = 0.9,
        change: float | Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Each covariate's `average_effect` on some quantiles, in the response's units.

        A number, or a whole curve, rises by about one standard deviation. Each level of a category
        is set against the first. A cycle, or an effect that clearly changes sign, goes from its
        lowest point to its highest.

        Parameters
        ----------
        tau : float or array, optional
            Quantile levels; 0.1, 0.5 and 0.9 by default. Without them, an ordered response gets
            the change in each grade's chance.
        level : float
            The bands' credible level.
        change : float or mapping, optional
            The step for every number and curve; or by name, a step or a pair (from, to).

        Returns
        -------
        DataFrame
            A row for each change and level: ``term``, ``change`` in words, ``tau`` or ``grade``,
            ``estimate``, ``lower``, ``upper``, ``p_positive``, the probability that the effect is
            above zero, and the number of ``rows`` that the change leaves within range.

        Examples
        --------
        >>> fit.effect_table(0.1).change.tolist()
        ['young from 0 to 1', 'humidity +9 %', 'temp +2 °C along the whole curve']
        """
        return queries.effect_table(self._state, tau, level, change)

    def pairwise(self, name: str, tau: ArrayLike = 0.5, *, level: float = 0.9) -> pd.DataFrame:
        """Compare all pairs of a category's levels, with bands that hold together.

        Parameters
        ----------
        name : str
            A category, or a number with few values.
        tau : float or array
            Quantile levels, strictly between 0 and 1.
        level : float
            The probability with which, at each τ, all pairs' bands hold at once.

        Returns
        -------
        DataFrame
            A row for each pair and level: ``a``, ``b``, ``tau``, and the ``estimate``, ``lower``
            and ``upper`` of a's quantile less b's. ``p`` allows for the number of pairs.

        Examples
        --------
        >>> barns = cq.Model("intake ~ barn + young").fit(sows, seed=0)
        >>> barns.pairwise("barn", 0.5)[["a", "b"]].to_numpy().tolist()
        [['B', 'A'], ['C', 'A'], ['C', 'B']]
        """
        return queries.pairwise(self._state, name, tau, level)

    def check(
        self,
        data: pd.DataFrame | None = None,
        tau: ArrayLike = USUAL_LEVELS,
        *,
        curves: GivenCurves = None,
    ) -> Report:
        """Check that responses fall below the fitted quantiles at the right rates.

        Parameters
        ----------
        data : DataFrame, optional
            Other rows, with their responses, to check on. The training rows by default.
        tau : array
            The levels to check.
        curves : mapping of str to Curves, optional
            Curves that are not columns of ``data``.

        Returns
        -------
        Report
            The table has the ``rate`` by τ, overall and in groups along the fitted median and each
            covariate. ``details`` has each row's ``pit``, the share of raw CDFs that were
            ``non_monotone``, the share of quantiles ``beyond_grid``, and the ``patterns``: tests
            of the spread along each grouping, and of the shape.

        Examples
        --------
        >>> print(fit.check().verdict)
        The model does not fit, so its bands may not cover.
        The effect of humidity seems to depend on temp. Try adding humidity:ff(temp).
        """
        levels, rows = check_tau(tau), self._state.read_with_responses(data, curves)
        with one_blas_thread():
            return Report._of(
                exceedance.check(self.model._specification, self._state, rows, levels)
            )

    def sensitivity(
        self,
        new: pd.DataFrame | None = None,
        tau: ArrayLike = (0.1, 0.5, 0.9),
        *,
        variations: Mapping[str, Any] | None = None,
        method: Literal["eb", "nuts", "power"] = "eb",
        curves: GivenCurves = None,
        seed: int | np.random.Generator | None = 0,
        executor: Any = None,
        progress: bool | None = None,
        effect: str | None = None,
    ) -> Report:
        """How far quantiles, band widths, effects and tests move under other priors and settings.

        Parameters
        ----------
        new, tau, curves
            The quantiles to watch, as for `quantiles`. By default, of 40 training rows.
        variations : mapping, optional
            Names for `Prior` objects, or for dicts of `Model` arguments to change. The default set
            has other families and scales of prior, basis sizes, grid sizes, penalty and rate, and
            takes the other side of each choice in the `plan` that was close.
        method : "eb", "nuts" or "power"
            The engine of the refits. "power" does not refit: it power-scales a NUTS fit's
            hyperprior.
        seed : int or Generator, optional
            The same seed gives the same result.
        executor : Executor or Dask client, optional
            Runs the fits side by side.
        progress : bool, optional
            Whether to show a progress bar.
        effect : str, optional
            A covariate, whose effect at ``tau`` is followed in place of the quantiles: that of one
            unit of a number or a curve, or of each level against the first. The default variations
            are then priors alone, with a sceptical and a vague one on that effect.

        Returns
        -------
        Report
            By variation: the root-mean-square ``shift`` and the ``largest_shift``, in posterior
            standard deviations, the ``shift_limit``, the ``width_ratio``, and any ``changed_tests``
            and ``changed_effects``. Its ``kind`` is "prior" or "setting", and ``details`` has every
            ``p_null``. With ``effect``, by prior: the ``estimate``, ``lower`` and ``upper``, and
            whether the conclusion ``changes``. With "power", by quantity: the ``prior`` and
            ``likelihood`` diagnostics, and the shift at powers 0.8 and 1.25; ``details`` has its
            ``points``, and the ``variations`` behind the verdict, which is that of refits.

        Examples
        --------
        >>> wider = {"wider": cq.Prior(cq.HalfStudentT(scale=1.0))}
        >>> fit.sensitivity(variations=wider).ok
        True
        """
        check_choice("method", method, ("eb", "nuts", "power"))
        levels, state, data = check_tau(tau), self._state, self._state.data
        given = new is not None or curves
        rows = state.read(new, curves) if given else data.covariates[typical_rows(data, 40)]
        if method == "power":
            if variations is not None or effect is not None:
                raise OptionError(
                    "variations and effect need refits, which method='power' does not make."
                )
            with one_blas_thread():
                return Report._of(power_scaling.by_power_scaling(state, rows, levels))
        specification = self.model._specification
        if variations is None:
            chosen = sensitivity.default_variations(specification, state)
        else:
            chosen = sensitivity.given_variations(specification, variations)
        run = method, int(make_generator(seed).integers(2**31)), executor, progress
        if effect is not None:
            return Report._of(
                one_effect.across_priors(
                    specification, state, effect, chosen, variations is None, levels, *run
                )
            )
        return Report._of(sensitivity.by_refits(specification, state, chosen, rows, levels, *run))

    def to_arviz(self, *, log_likelihood: bool = True, predictive: bool | None = None) -> Any:
        """The draws as ArviZ data.

        Parameters
        ----------
        log_likelihood : bool
            Whether to compute that group, which takes a pass over the data for each draw.
        predictive : bool, optional
            Whether to draw ``posterior_predictive``. By default, up to five million values.

        Returns
        -------
        DataTree, or InferenceData before ArviZ 1.0
            ``posterior`` has ``theta``, the calibrated draws behind the bands; ``theta_sampled``,
            as the engine drew them; ``lam``; and ``quantile_effect``, each covariate's effect on
            three quantiles in the response's units. ``log_prior`` has the top of the hierarchy:
            each hyperprior, and the prior of those coefficients that no λ governs.
            ``log_likelihood`` has each row's log density in the response's units, or its log
            chance if it is censored or tied, so ``az.compare`` can set any fits side by side.
            There is ``observed_data``, and NUTS adds ``sample_stats``.

        Examples
        --------
        >>> fit.to_arviz(log_likelihood=False).posterior["lam"].dims
        ('chain', 'draw', 'penalty')
        """
        with one_blas_thread():
            return to_arviz(self._state, log_likelihood, predictive)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its training columns, to one netCDF file.

        An earlier file at ``path`` is replaced only once the new one is whole.

        Examples
        --------
        >>> fit.save(folder / "sows.nc")
        """
        check_writable(path)
        write_files({path: storage.file_content(self)})

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one HTML page that needs no network, for a reader who is not a statistician.

        It has the model in words, quantile bands, effects, tests, checks and diagnostics.

        Examples
        --------
        >>> fit.report(folder / "sows.html", title="Heat and feed intake")
        """
        from bayes_cq.page.content import report_page

        check_writable(path)
        write_files({path: report_page(self.model._specification, self._state, title)})

    def _labelled(self, result: Any, dim: str | None = None) -> Any:
        """For an ordered response: its labels in place of the result's values, or of a ``dim``."""
        if not (grades := self._state.data.grades):
            return result
        if dim is not None:
            return result.assign_coords({dim: as_labels(result[dim].to_numpy(), grades)})
        return xr.apply_ufunc(as_labels, result, kwargs={"grades": grades}, keep_attrs=True)

    def _facts(self) -> list[tuple[str, str]]:
        return description.facts(self.model.formula, self._state)

    def __repr__(self) -> str:
        return description.as_text(
            self._facts(), self.summary(), description.effects_shown(self._state)
        )

    def _repr_html_(self) -> str:
        return description.as_html(
            self._facts(), self.summary(), description.effects_shown(self._state)
        )
