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
from bayes_cq.checks.jobs import Refits
from bayes_cq.data.grades import as_labels
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import check_options
from bayes_cq.results.outputs import description, storage
from bayes_cq.results.outputs.priors import prior_table
from bayes_cq.results.outputs.steps import step_table
from bayes_cq.results.outputs.to_arviz import to_arviz
from bayes_cq.results.quantiles.distribution import USUAL_LEVELS, check_tau
from bayes_cq.results.quantiles.scenarios import typical_rows
from bayes_cq.results.questions.about_effects import AboutEffects
from bayes_cq.results.questions.about_rows import AboutRows, GivenCurves
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.files import check_writable, write_files
from bayes_cq.support.records import stored
from bayes_cq.support.threads import on_one_blas_thread

if TYPE_CHECKING:
    from bayes_cq.plots.accessor import Plots


@stored("fit")
@dataclass(frozen=True, eq=False, repr=False)
@on_one_blas_thread
class Fit(AboutRows, AboutEffects):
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
        return step_table(self._state)

    @property
    def plot(self) -> "Plots":
        """``quantiles``, ``fan``, ``cdf``, ``effect``, ``tests``, ``contrast`` and others."""
        from bayes_cq.plots.accessor import Plots

        return Plots(self._state)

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
        check_options(level)
        return description.summary(self._state, level)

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
        return Report._of(exceedance.check(self.model._specification, self._state, rows, levels))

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
            return Report._of(power_scaling.by_power_scaling(state, rows, levels))
        specification = self.model._specification
        if variations is None:
            chosen = sensitivity.default_variations(specification, state)
        else:
            chosen = sensitivity.given_variations(specification, variations)
        refits = Refits.asked(method, seed, executor, progress)
        if effect is not None:
            asked = effect, chosen, variations is None, levels
            return Report._of(one_effect.across_priors(specification, state, *asked, refits))
        return Report._of(sensitivity.by_refits(specification, state, chosen, rows, levels, refits))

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

    def _description(self) -> tuple[list[tuple[str, str]], pd.DataFrame, pd.DataFrame]:
        facts = description.facts(self.model.formula, self._state)
        return facts, self.summary(), description.effects_shown(self._state)

    def __repr__(self) -> str:
        return description.as_text(*self._description())

    def _repr_html_(self) -> str:
        return description.as_html(*self._description())
