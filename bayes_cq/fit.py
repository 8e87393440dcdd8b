"""`Fit`: a fitted model and everything that can be asked of it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_cq.arrays import Array
from bayes_cq.curves.container import Curves
from bayes_cq.design.observations import read_new
from bayes_cq.errors import check_choice, check_count, make_generator
from bayes_cq.inference.fitted import Fitted
from bayes_cq.inference.prior_draws import draw_prior
from bayes_cq.questions import Questions
from bayes_cq.records import stored
from bayes_cq.results import description, distribution, effects, export, responses, storage
from bayes_cq.results.bands import Band, check_band, check_negligible
from bayes_cq.results.monotone import MONOTONE_METHODS
from bayes_cq.results.unknowns import TARGETS, Target
from bayes_cq.threads import one_blas_thread

if TYPE_CHECKING:
    from bayes_cq.model import Model
    from bayes_cq.plots.accessor import Plots

_PRIOR_DRAWS = 1000


@stored("fit")
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Questions):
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

    model: "Model"
    _fitted: Fitted

    @property
    def method(self) -> str:
        """The engine that made the fit."""
        return self._fitted.posterior.method

    @property
    def converged(self) -> bool:
        """Whether the engine passed its convergence checks. The ``repr`` says what failed."""
        return not self._fitted.posterior.problems

    @property
    def learning_rate(self) -> float:
        """The power to which the likelihood was raised."""
        return self._fitted.posterior.learning_rate

    @property
    def edf(self) -> pd.Series:
        """Each term's effective degrees of freedom."""
        return description.edf_by_term(self._fitted.design, self._fitted.posterior)

    @property
    def grid(self) -> Array:
        """The thresholds, in the response's units."""
        return self._fitted.design.thresholds.values.copy()

    @property
    def plot(self) -> "Plots":
        """``quantiles``, ``fan``, ``cdf``, ``effect``, ``tests``, ``contrast`` and others."""
        from bayes_cq.plots.accessor import Plots

        return Plots(self)

    def quantiles(
        self,
        new: pd.DataFrame | None,
        tau: ArrayLike,
        level: float = 0.9,
        target: Target = "observed",
        *,
        band: Band = "pointwise",
        curves: Mapping[str, Curves] | None = None,
    ) -> xr.Dataset:
        """Conditional quantiles of the response, with credible bands. They never cross.

        Parameters
        ----------
        new : DataFrame or None
            A row of covariates for each subject. None stands for the training rows.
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

        Returns
        -------
        Dataset
            Over (row, tau). The coordinate ``extrapolated`` marks results beyond the grid, and
            ``outside_training`` rows with a covariate beyond its training range.

        Examples
        --------
        >>> low = fit.quantiles(sows.head(3), tau=[0.1, 0.25])
        >>> bool((low.lower <= low.estimate).all())
        True
        >>> low.to_dataframe().shape
        (6, 5)
        """
        levels = distribution.check_tau(tau)
        check_band(level, band)
        check_choice("target", target, TARGETS)
        rows = read_new(self._fitted.data, new, curves)
        with one_blas_thread():
            return distribution.quantiles(self._fitted, rows, target, levels, level, band)

    def cdf(
        self,
        new: pd.DataFrame | None,
        y: ArrayLike | None = None,
        monotone: Literal["isotonic", "rearrange"] | None = "isotonic",
        *,
        level: float = 0.9,
        target: Target = "observed",
        band: Band = "pointwise",
        curves: Mapping[str, Curves] | None = None,
    ) -> xr.Dataset:
        """The probability that the response is at most ``y``, with credible bands.

        Parameters
        ----------
        new, level, target, curves
            As for `quantiles`.
        y : float or array, optional
            Values of the response; the grid by default.
        monotone : "isotonic", "rearrange" or None
            How each CDF is made monotone. `quantiles` inverts the isotonic one.
        band : "pointwise" or "simultaneous"
            A simultaneous band holds for all of a row's values of ``y`` at once.

        Returns
        -------
        Dataset
            Over (row, y). Its coordinates are flags like those of `quantiles`.

        Examples
        --------
        >>> fit.cdf(sows.head(3), y=[4.0, 5.0]).estimate.shape
        (3, 2)
        """
        points = self.grid if y is None else distribution.check_points("y", y)
        check_choice("monotone", monotone, MONOTONE_METHODS)
        check_band(level, band)
        check_choice("target", target, TARGETS)
        rows = read_new(self._fitted.data, new, curves)
        with one_blas_thread():
            return distribution.cdf(self._fitted, rows, target, points, monotone, level, band)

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
            band then also holds for other numbers of components and for the average over y, and
            one of those is returned if it alone excludes zero.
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
        check_band(level, band)
        limits = check_negligible(negligible)
        with one_blas_thread():
            return effects.effect(self._fitted, term, level, band, informed, limits)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """A table with a row for each term.

        Parameters
        ----------
        level : float
            The credible level of ``lower`` and ``upper``.

        Returns
        -------
        DataFrame
            ``coefficients`` and ``edf``; ``estimate``, ``lower`` and ``upper`` for a term that is
            one number; and ``sigma_<direction>``, which is λ^(−1/2), for each penalty. NUTS adds
            each term's worst ``r_hat``, ``ess_bulk`` and ``ess_tail``, and the whole run's
            ``divergences``.

        Examples
        --------
        >>> fit.summary().coefficients.to_dict()
        {'Intercept': 20, 'young': 5, 'humidity': 5, 'ff(temp)': 100}
        """
        check_band(level, "pointwise")
        return description.summary(self._fitted, level)

    def sample(
        self,
        new: pd.DataFrame | None,
        size: int = 1,
        *,
        seed: int | np.random.Generator | None = None,
        curves: Mapping[str, Curves] | None = None,
    ) -> xr.DataArray:
        """Draw responses from the posterior predictive distribution.

        Parameters
        ----------
        new, curves
            As for `quantiles`.
        size : int
            How many responses to draw for each row.
        seed : int or Generator, optional

        Returns
        -------
        DataArray
            Over (sample, row). Far in the tails, draws follow the extrapolated CDF.

        Examples
        --------
        >>> fit.sample(sows.head(3), size=100, seed=0).shape
        (100, 3)
        """
        check_count("size", size, 1, 10**6)
        rows = read_new(self._fitted.data, new, curves)
        with one_blas_thread():
            return responses.sample(self._fitted, rows, size, make_generator(seed))

    def quantile_draws(
        self,
        new: pd.DataFrame | None,
        tau: ArrayLike,
        *,
        prior: bool = False,
        seed: int | np.random.Generator | None = 0,
        target: Target = "observed",
        curves: Mapping[str, Curves] | None = None,
    ) -> xr.DataArray:
        """Draws of the quantile function: those behind the bands, or prior predictive ones.

        Parameters
        ----------
        new, tau, target, curves
            As for `quantiles`.
        prior : bool
            Whether to draw from the prior, given that the baseline CDF rises on the whole. Such
            draws often lie beyond the grid, and are extrapolated without a warning.
        seed : int or Generator, optional
            The seed of prior draws.

        Returns
        -------
        DataArray
            Over (chain, draw, row, tau).

        Examples
        --------
        >>> fit.quantile_draws(sows.head(2), [0.1, 0.5, 0.9], prior=True).shape
        (1, 1000, 2, 3)
        """
        levels = distribution.check_tau(tau)
        check_choice("target", target, TARGETS)
        rows, source = read_new(self._fitted.data, new, curves), self._fitted
        if prior:
            self.model.prior._require_proper("A prior predictive draw")
            source = replace(
                source,
                posterior=draw_prior(self._fitted.precision, _PRIOR_DRAWS, make_generator(seed)),
            )
        with one_blas_thread():
            return distribution.quantile_draws(source, rows, target, levels)

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """The draws as ArviZ data.

        Parameters
        ----------
        log_likelihood : bool
            Whether to compute that group, which takes a pass over the data for each draw.

        Returns
        -------
        DataTree, or InferenceData before ArviZ 1.0
            ``posterior`` has ``theta``, as the engine drew it, and ``lam``. ``log_prior`` has the
            density of ``theta`` given ``lam``, and each hyperprior's on the scale it is stated on.
            ``log_likelihood`` has each subject's sum over its indicators, times the learning rate
            and its weight. NUTS adds ``sample_stats``.

        Examples
        --------
        >>> fit.to_arviz(log_likelihood=False).posterior["lam"].dims
        ('chain', 'draw', 'penalty')
        """
        with one_blas_thread():
            return export.to_arviz(self._fitted, log_likelihood)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its training columns, to one netCDF file.

        An earlier file at ``path`` is replaced only once the new one is whole.

        Examples
        --------
        >>> fit.save(folder / "sows.nc")
        """
        storage.write(self, path)

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one HTML page that needs no network, for a reader who is not a statistician.

        It has the model in words, quantile bands, effects, tests, checks and diagnostics.

        Examples
        --------
        >>> fit.report(folder / "sows.html", title="Heat and feed intake")
        """
        from bayes_cq.report.page import write_report

        write_report(self, path, title)

    def _facts(self) -> list[tuple[str, str]]:
        return description.facts(self.model.formula, self._fitted)

    def __repr__(self) -> str:
        return description.as_text(self._facts(), self.summary())

    def _repr_html_(self) -> str:
        return description.as_html(self._facts(), self.summary())


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. The file holds only numbers and text, never code.

    Examples
    --------
    >>> fit.save(folder / "sows.nc")
    >>> cq.load(folder / "sows.nc").learning_rate == fit.learning_rate
    True
    """
    # Importing the model registers every class that a file may hold.
    import_module("bayes_cq.model")
    return storage.read(path)
