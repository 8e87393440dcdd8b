"""What a fit says of its terms and covariates."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_cq.data.grades import as_places
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import Band, Target, check_negligible, check_options
from bayes_cq.results.effects import of_terms, spread
from bayes_cq.results.incomplete import Missing, for_complete_rows
from bayes_cq.results.quantiles import contrasts, slopes, tables
from bayes_cq.results.quantiles.changes import change_of
from bayes_cq.results.quantiles.contrasts import Comparison, Scale
from bayes_cq.results.quantiles.distribution import USUAL_LEVELS, check_tau
from bayes_cq.results.quantiles.group_spread import group_effects, group_spread
from bayes_cq.results.quantiles.population import within_levels
from bayes_cq.results.quantiles.quantities import Of
from bayes_cq.results.questions.about_rows import AboutRows, GivenCurves
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.arrays import Array
from bayes_cq.support.threads import on_one_blas_thread


@on_one_blas_thread
class AboutEffects:
    _state: FitState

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
        check_options(level, band)
        return of_terms.effect(
            self._state, term, level, band, informed, check_negligible(negligible)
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
        check_options(level, band)
        return of_terms.spread_effect(self._state, term, level, band, informed)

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
        check_options(level)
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
        check_options(level)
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
        check_options(level, band)
        return spread.error_shape(self._state, check_tau(tau), level, band)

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
        check_options(level)
        return of_terms.effect_tests(self._state, level)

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
        state, at = self._state, as_places(at, self._state.data.grades)
        asked = Comparison.asked(tau, level, target, band, negligible, versus, of, at, scale)
        for_a, for_b = curves if isinstance(curves, tuple) else (curves, curves)
        sides = state.read(a, for_a, missing), state.read(b, for_b, missing)
        return for_complete_rows(state, partial(contrasts.contrast, state, asked=asked), *sides)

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
        check_choice("scale", scale, ("slope", "elasticity"))
        asked = replace(Comparison.asked(tau, level, target, band, versus=versus), scale=scale)

        def answer(members: Array | None) -> xr.Dataset:
            drawn = slopes.slope_draws(self._state, name, asked, by, members)
            return slopes.quantile_effect(name, asked, *drawn)

        return within_levels(self._state, by, answer)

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
        state, at = self._state, as_places(at, self._state.data.grades)
        asked = Comparison.asked(tau, level, target, band, negligible, versus, of, at, scale)

        def answer(members: Array | None) -> xr.Dataset:
            made = change_of(state, covariate, change, members, by, window)
            return contrasts.average_effect(state, made, asked)

        return within_levels(state, by, answer)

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
        asked = tables.usual_comparison(self._state, tau, level=level)
        return tables.effect_table(self._state, asked, change)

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
        return tables.pairwise(self._state, name, Comparison.asked(tau, level))


class Questions(AboutRows, AboutEffects):
    """For those who have a fit's state alone."""

    def __init__(self, state: FitState) -> None:
        self._state = state
