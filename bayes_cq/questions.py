"""The half of `Fit` that asks whether a covariate or the prior matters, and whether it fits."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_cq.checks import exceedance, power_scaling, sensitivity
from bayes_cq.checks.report import Report
from bayes_cq.curves.container import Curves
from bayes_cq.design.observations import read_held_out, read_new
from bayes_cq.errors import OptionError, check_choice, make_generator
from bayes_cq.inference.fitted import Fitted
from bayes_cq.results import contrasts, effects
from bayes_cq.results.bands import Band, check_band, check_negligible
from bayes_cq.results.distribution import USUAL_LEVELS, check_tau
from bayes_cq.results.scenarios import typical_rows
from bayes_cq.results.unknowns import TARGETS, Target
from bayes_cq.threads import one_blas_thread

if TYPE_CHECKING:
    from bayes_cq.model import Model

GivenCurves = Mapping[str, Curves] | None


class Questions:
    model: "Model"
    _fitted: Fitted

    def test_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Test each term as a whole, by its simultaneous band.

        The band is that of ``effect(term, band="simultaneous", informed=True)``.

        Parameters
        ----------
        level : float
            The level behind ``excludes_zero``.

        Returns
        -------
        DataFrame
            By term. ``p_null`` is the smallest α at which the 1 − α band excludes zero anywhere,
            and ``p_constant`` is the same for the effect less its average over y. Neither can be
            smaller than 1 / (draws + 1).

        Examples
        --------
        >>> bool(fit.test_effects().excludes_zero["young"])
        True
        """
        check_band(level, "simultaneous")
        with one_blas_thread():
            return effects.effect_tests(self._fitted, level)

    def contrast(
        self,
        a: pd.DataFrame,
        b: pd.DataFrame,
        tau: ArrayLike,
        level: float = 0.9,
        *,
        target: Target = "observed",
        band: Band = "pointwise",
        negligible: float | tuple[float, float] | None = None,
        curves: GivenCurves | tuple[GivenCurves, GivenCurves] = None,
    ) -> xr.Dataset:
        """Q(τ given a) − Q(τ given b), in the response's units.

        Parameters
        ----------
        a, b : DataFrame
            Scenarios, paired by position. Either may be one row, which serves every pair.
        tau, level, target, band
            As for `quantiles`.
        negligible : float or (float, float), optional
            A range of differences too small to matter; one number d stands for (−d, d).
        curves : mapping, or a pair of them, optional
            Curves that are not columns: for both scenarios, or for ``a`` and for ``b``.

        Returns
        -------
        Dataset
            Over (row, tau), with ``p_positive``, the probability that the difference is above
            zero, and ``p_negligible`` if a range is given.

        Examples
        --------
        >>> sow = sows.head(1)
        >>> change = fit.contrast(sow.assign(young=1), sow.assign(young=0), 0.25, negligible=0.1)
        >>> change.p_positive.item(), change.p_negligible.item()
        (0.0, 0.0)
        """
        question = _question(tau, level, band, target, negligible)
        for_a, for_b = curves if isinstance(curves, tuple) else (curves, curves)
        sides = read_new(self._fitted.data, a, for_a), read_new(self._fitted.data, b, for_b)
        with one_blas_thread():
            return contrasts.contrast(self._fitted, *sides, question)

    def average_effect(
        self,
        covariate: str,
        tau: ArrayLike,
        change: float | tuple[Any, Any] | None = None,
        level: float = 0.9,
        *,
        target: Target = "observed",
        band: Band = "pointwise",
        negligible: float | tuple[float, float] | None = None,
    ) -> xr.Dataset:
        """How much a change in one covariate moves a quantile, on average over the training rows.

        Parameters
        ----------
        covariate : str
            A column's or a curve's name.
        tau, level, target, band, negligible
            As for `contrast`.
        change : float or (from, to), optional
            A number is added, to a curve at every t. A pair sets the covariate in every row. The
            default goes from one value to the other if there are only two, and otherwise adds 1.

        Returns
        -------
        Dataset
            Over tau, with the variables of `contrast`.

        Examples
        --------
        >>> hotter = fit.average_effect("temp", [0.1, 0.5], change=2.0)
        >>> hotter.attrs["change"], bool((hotter.upper < 0).all())
        ('temp +2', True)
        """
        question = _question(tau, level, band, target, negligible)
        with one_blas_thread():
            return contrasts.average_effect(self._fitted, covariate, change, question)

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
            ``non_monotone``, and the share of quantiles ``beyond_grid``.

        Examples
        --------
        >>> print(fit.check().verdict)
        No misfit found...
        """
        levels, rows = check_tau(tau), self._fitted.data
        if data is not None:
            rows = read_held_out(rows, data, curves)
        with one_blas_thread():
            return exceedance.check(self._fitted, rows, levels)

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
    ) -> Report:
        """How far quantiles, band widths and tests move under other priors and settings.

        Parameters
        ----------
        new, tau, curves
            The quantiles to watch, as for `quantiles`. By default, of 40 training rows.
        variations : mapping, optional
            Names for `Prior` objects, or for dicts of `Model` arguments to change. The default set
            has other families and scales of prior, basis sizes, grid sizes, penalty and rate.
        method : "eb", "nuts" or "power"
            The engine of the refits. "power" does not refit: it power-scales a NUTS fit's
            hyperprior, and watches the effects too.
        seed, executor, progress
            As for `cross_validate`.

        Returns
        -------
        Report
            By variation: the root-mean-square ``shift`` and the ``largest_shift``, in posterior
            standard deviations, the ``shift_limit``, the ``width_ratio`` and any
            ``changed_tests``. ``details`` has
            every ``p_null``. With "power", by quantity: the ``prior`` and ``likelihood``
            diagnostics, and the shift at powers 0.8 and 1.25; ``details`` has its ``points``.

        Examples
        --------
        >>> wider = {"wider": cq.Prior(cq.HalfStudentT(scale=1.0))}
        >>> fit.sensitivity(variations=wider).ok
        True
        """
        check_choice("method", method, ("eb", "nuts", "power"))
        levels, fitted, data = check_tau(tau), self._fitted, self._fitted.data
        given = new is not None or curves
        rows = read_new(data, new, curves) if given else data.covariates[typical_rows(data, 40)]
        if method == "power":
            if variations is not None:
                raise OptionError("variations are refits, which method='power' does not make.")
            with one_blas_thread():
                return power_scaling.by_power_scaling(fitted, rows, levels)
        if variations is None:
            chosen = sensitivity.default_variations(self.model, fitted)
        else:
            chosen = sensitivity.given_variations(self.model, variations)
        run = method, int(make_generator(seed).integers(2**31)), executor, progress
        return sensitivity.by_refits(self.model, data, chosen, rows, levels, *run)


def _question(
    tau: Any, level: float, band: str, target: str, negligible: Any
) -> contrasts.Question:
    check_band(level, band)
    check_choice("target", target, TARGETS)
    return contrasts.Question(check_tau(tau), level, band, target, check_negligible(negligible))
