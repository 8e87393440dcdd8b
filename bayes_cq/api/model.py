"""`Model`, which says what to fit and holds no data, and `load`: the two sources of a `Fit`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_cq.api.fit import Fit
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.dot_terms import terms_for_dot
from bayes_cq.data.imputations import unstacked
from bayes_cq.data.observations import Observations
from bayes_cq.data.row_options import RowOptions
from bayes_cq.data.tables.columns import as_table
from bayes_cq.data.training import read_training, with_shared_grades
from bayes_cq.fitting.whole import fitted
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.pipeline import numerics, solve
from bayes_cq.results.outputs import storage
from bayes_cq.results.outputs.description import calibration_note
from bayes_cq.specification.grid import Grid
from bayes_cq.specification.parsing import names_in, with_rest
from bayes_cq.specification.prior import Prior
from bayes_cq.specification.sampling import Sampling
from bayes_cq.specification.specification import Specification
from bayes_cq.specification.spellings import REST
from bayes_cq.support.errors import (
    CalibrationWarning,
    DataError,
    OptionError,
    warn,
)
from bayes_cq.support.records import stored
from bayes_cq.support.seeds import make_generator
from bayes_cq.support.threads import on_one_blas_thread
from bayes_cq.support.wording import listing

if TYPE_CHECKING:
    import pymc


@stored("model")
@dataclass(frozen=True, repr=False)
@on_one_blas_thread
class Model(Specification):
    """A model of the whole conditional distribution of a response.

    A sum of smooth terms places each subject's distribution, whose spread and shape are learned
    too. It is fitted to the indicators ``Y ≤ y`` on a grid of thresholds. A positive coefficient
    raises F(y | covariates), so it *lowers* the response.

    Parameters
    ----------
    formula : str
        Such as ``"intake ~ const(barn) + young + humidity * ff(temp)"``.
    grid : "auto", Grid or array
        The thresholds. "auto" is 100, equally spaced over the response's range unless skew,
        outliers, ties or point masses call for more. An array is used as it is.
    learning_rate : "auto" or float
        The power to which the likelihood is raised. "auto" learns it and calibrates the bands.
        1 is the literal likelihood, whose bands are too narrow.
    y_penalty : "slope" or "curvature"
        Whether effects shrink toward constants in y, or toward straight lines.
    link : "logit", "probit" or "cloglog"
        The error distribution under which a pure shift has effects that are constant in y:
        logistic, normal or minimum extreme value.
    prior : Prior
        The hyperpriors, and the prior of the unpenalised directions.
    term_defaults : "default" or "paper"
        Whose basis sizes and curve recovery apply where a term gives none.
    spread : str
        What the spread may depend on: "none", or terms such as ``"x + sff(w)"``. "auto" is the
        formula's own terms, less ``const`` and ``re``.
    shape : "auto", "learned" or "fixed"
        Whether the link is bent to suit skewed or long-tailed errors. "auto" learns it, except
        beside a rough effect or with no covariate.
    likelihood : "auto", "indicators" or "exact"
        The paper's threshold indicators, or each response's own probability, which needs no
        learning rate. "auto" is exact with ``re``, with censoring other than at one fixed limit,
        and where a curve's effect proves rough, as a spectrum's does.
    bounds : (float or None, float or None), optional
        The lowest and highest value that the response can take, as in ``(0, None)``.
    tails : str
        The terms whose effect on the spread may differ between quantile levels, as when heat moves
        only the low quantiles: "none", or terms named as in ``spread``. "auto" is the spread's
        terms, wherever the shape is learned.

    Notes
    -----
    With a fixed ``learning_rate`` or a flat prior, "auto" means ``spread="none"``,
    ``shape="fixed"`` and ``likelihood="indicators"``: the additive model of the paper.

    Examples
    --------
    >>> sows = cq.simulate.sows(200, seed=0)
    >>> model = cq.Model("intake ~ young + humidity + ff(temp)")
    >>> fit = model.fit(sows.data, seed=0)
    >>> dict(fit.quantiles(sows.data.head(3), tau=[0.1, 0.25]).sizes)
    {'row': 3, 'tau': 2}
    """

    @classmethod
    def paper(cls, formula: str, **changes: Any) -> "Model":
        """The Joint QR of Park, Li, Mendoza Benavides, van Heugten and Staicu.

        That is the literal likelihood, curvature penalties chosen by REML, 100 thresholds over the
        response's range, 5 × 5 bases, and FPCA to 95% of the variance. Its estimates are the
        paper's. **Its bands are too narrow**, and fitting it warns of that.

        Parameters
        ----------
        formula : str
            As for `Model`. Options written on a term override the paper's.
        **changes
            Arguments of `Model` to set otherwise.

        Examples
        --------
        >>> cq.Model.paper("y ~ x + ff(w)").learning_rate
        1.0
        """
        paper = cls(
            formula,
            Grid(spacing="equal"),
            1.0,
            "curvature",
            prior=Prior.flat(),
            term_defaults="paper",
            spread="none",
            shape="fixed",
        )
        return replace(paper, **changes)

    def fit(
        self,
        data: pd.DataFrame | Sequence[pd.DataFrame],
        method: Literal["eb", "nuts"] = "eb",
        curves: Mapping[str, Curves] | None = None,
        weights: str | ArrayLike | None = None,
        cluster: str | ArrayLike | None = None,
        seed: int | np.random.Generator | None = None,
        *,
        missing: Literal["error", "drop"] = "error",
        weight_type: Literal["frequency", "sampling"] = "frequency",
        censored: str | ArrayLike | None = None,
        upper: str | ArrayLike | None = None,
        event: str | ArrayLike | None = None,
        entry: str | ArrayLike | None = None,
        time: str | None = None,
        series: str | None = None,
        draws: int = 1000,
        tune: int | None = None,
        chains: int | None = None,
        cores: int | None = None,
        target_accept: float | None = None,
        sampler: Literal["nutpie", "pymc"] | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """Fit the model to a table with a row for each subject.

        Parameters
        ----------
        data : DataFrame, or a list of them
            ``ff(temp)`` reads the columns ``temp_<time>``, where an empty cell is a gap. A list
            holds imputed copies of one table, whose draws are pooled.
        method : "eb" or "nuts"
            Empirical Bayes, or full Bayes at the learning rate that empirical Bayes finds.
        curves : mapping of str to Curves, optional
            Curves that are not columns of ``data``.
        weights : str or array, optional
            How many subjects each row stands for: a column's name, or the values.
        cluster : str, list of str or array, optional
            Labels of groups of dependent rows, such as one sow's records; or several columns whose
            clusters cross, as in ``["sow", "day"]``. Bands and tests allow for them, as they do
            for a formula's groups and for rows that share a curve.
        seed : int or Generator, optional
            The same seed gives the same draws.
        missing : "error" or "drop"
            What to do with a row that lacks a scalar or a whole curve. Dropped rows are counted.
        weight_type : "frequency" or "sampling"
            Whether a weight of 3 is three observed subjects, or one that was sampled to stand for
            three, as in a survey. Only the ratios of sampling weights matter.
        censored : str or array, optional
            For each row: −1 or "left" if the response is at most the value given, 1, "right" or
            True if it is above it, and 0 or "none" if it was measured.
        upper : str or array, optional
            The top of the interval in which the response lies, whose bottom is the response's own
            column. It is empty in the other rows, or inf where the interval is still open.
        event : str or array, optional
            For a survival time, whether it ended in the event, in R's coding: 1 or True, and 2 if
            the codes are 1 and 2. ``Surv(time, status) ~ x`` says the same.
        entry : str or array, optional
            When each subject came under observation, having lasted until then.
            ``Surv(start, stop, status) ~ x`` says the same.
        time, series : str, optional
            The column of dates or times, if the rows follow each other, and the column that tells
            several series apart. Bands and tests then allow for dependence between near rows, and
            ``ff(x, lag=21)`` can take a column's lags.
        draws : int
            The number of posterior draws; for NUTS, in each chain.
        tune, chains, cores : int, optional
            NUTS only: 300 tuning steps, 4 chains and every core by default.
        target_accept : float, optional
            NUTS only. By default 0.95, and if a transition diverges the run is repeated at 0.99.
        sampler : "nutpie" or "pymc", optional
            NUTS only: nutpie by default.
        progress : bool, optional
            Whether a long fit shows its progress. By default it does in terminals and notebooks.

        Returns
        -------
        Fit

        Examples
        --------
        >>> sows = cq.simulate.sows(200, seed=0)
        >>> cq.Model("intake ~ young + ff(temp)").fit(sows.data, seed=0).converged
        True
        """
        rows, rng = RowOptions.among(arguments := locals()), make_generator(seed)
        of_nuts = ("tune", "chains", "cores", "target_accept", "sampler")
        given = {name: arguments[name] for name in of_nuts if arguments[name] is not None}
        if method == "eb" and given:
            raise OptionError(f"{listing(given)} can be set only when the method is 'nuts'.")
        if progress is not None:
            given["progress"] = progress
        sampling = Sampling(method, draws, **given)

        is_list = isinstance(data, list | tuple) and all(hasattr(x, "columns") for x in data)
        if not (tables := list(data) if is_list else unstacked(data)):
            raise DataError("The list of imputed tables is empty.")
        model, observed = self._read(tables[0], rows)
        copies = [model._read(table, rows)[1] for table in tables[1:]]
        if any(not np.array_equal(copy.positions, observed.positions) for copy in copies):
            raise DataError("Imputed tables must be copies of one table, with the same rows.")
        observed, *copies = with_shared_grades([observed, *copies], tables)
        return model._as_fit(fitted(model._specification, observed, sampling, rng, copies=copies))

    def to_pymc(
        self,
        data: pd.DataFrame,
        curves: Mapping[str, Curves] | None = None,
        weights: str | ArrayLike | None = None,
        cluster: str | ArrayLike | None = None,
        *,
        missing: Literal["error", "drop"] = "error",
        weight_type: Literal["frequency", "sampling"] = "frequency",
        censored: str | ArrayLike | None = None,
        upper: str | ArrayLike | None = None,
        event: str | ArrayLike | None = None,
        entry: str | ArrayLike | None = None,
        time: str | None = None,
        series: str | None = None,
    ) -> "pymc.Model":
        """The hierarchy that NUTS samples, as a PyMC model to read, draw or extend.

        Empirical Bayes runs first, to set the learning rate and the sampler's change of variables.

        Parameters
        ----------
        data, curves, weights, cluster, missing, weight_type, censored, upper, event, entry
            As for `fit`.
        time, series
            Likewise.

        Returns
        -------
        pymc.Model
            Each term has its ``sigma_<term>``, ``lam_<term>`` and ``theta_<term>``. All terms'
            are in ``sigma`` and ``lam`` over ``penalty``, and ``theta`` over ``coefficient``. The
            observed ``indicators`` are over ``subject`` and ``threshold``; the exact likelihood has
            ``response``. ``model["predictor"]`` is link(F) for each subject and threshold.
            ``shift`` is added to each subject's η; it is zero until ``pm.do`` replaces it.

        Examples
        --------
        >>> graph = cq.Model("intake ~ young").to_pymc(sows)
        >>> graph.free_RVs
        [sigma_Intercept, precision_Intercept, sigma_young, precision_young, theta]
        """
        from bayes_cq.fitting.through_pymc import graph_of

        self.prior._require_proper("A PyMC model")
        model, observed = self._read(data, RowOptions.among(locals()))
        return graph_of(solve(model._specification, observed), self.prior)

    def from_pymc(
        self,
        data: pd.DataFrame,
        trace: Any,
        curves: Mapping[str, Curves] | None = None,
        weights: str | ArrayLike | None = None,
        cluster: str | ArrayLike | None = None,
        *,
        missing: Literal["error", "drop"] = "error",
        weight_type: Literal["frequency", "sampling"] = "frequency",
        censored: str | ArrayLike | None = None,
        upper: str | ArrayLike | None = None,
        event: str | ArrayLike | None = None,
        entry: str | ArrayLike | None = None,
        time: str | None = None,
        series: str | None = None,
    ) -> Fit:
        """A `Fit` from your own sample of `to_pymc`'s model, which you may have extended.

        Its results use the trace's ``theta`` and ``lam``, and are for a ``shift`` of zero. The
        log-likelihood and the predictive draws of `Fit.to_arviz` include the trace's ``shift``.

        Parameters
        ----------
        data : DataFrame
            The table that `to_pymc` was given.
        trace : InferenceData or DataTree
            What ``pm.sample`` returned.
        curves, weights, cluster, missing, weight_type, censored, upper, event, entry, time, series
            Just what `to_pymc` was given.

        Returns
        -------
        Fit

        Examples
        --------
        >>> import pymc as pm
        >>> model = cq.Model("intake ~ young")
        >>> trace = pm.sample(model=model.to_pymc(sows))  # doctest: +SKIP
        >>> model.from_pymc(sows, trace).method  # doctest: +SKIP
        'nuts'
        """
        from bayes_cq.fitting.through_pymc import fit_of_trace

        model, observed = self._read(data, RowOptions.among(locals()))
        with numerics():
            state = fit_of_trace(solve(model._specification, observed), self.prior, trace)
        return model._as_fit(state)

    def _as_fit(self, state: FitState) -> Fit:
        if note := calibration_note(state):
            warn(note, CalibrationWarning)
        return Fit(self, state)

    def _read(self, data: Any, options: RowOptions) -> tuple["Model", Observations]:
        """The model with any dot written out, and its rows."""
        model = self
        if REST in self._parsed.scalar_names:
            taken = {*options.named_columns, *names_in(self.formula)}
            rest = terms_for_dot(self._parsed, as_table(data), options.curves or (), taken)
            model = replace(self, formula=with_rest(self.formula, rest))
            named = {term.label for term in self._parsed.terms}
            dotted = tuple(t.label for t in model._parsed.terms if t.label not in named)
            model = replace(model, _dotted=dotted)
        return model, read_training(model._parsed, data, options)

    @cached_property
    def _specification(self) -> Specification:
        """What the stages below are given, so that they need not know this class."""
        return Specification(**{f.name: getattr(self, f.name) for f in fields(self) if f.init})

    def __repr__(self) -> str:
        shown = [repr(self.formula)]
        defaults = Model("y ~ 1")
        for name in (f.name for f in fields(self)[1:] if f.init and not f.name.startswith("_")):
            if (value := getattr(self, name)) != getattr(defaults, name):
                is_long = name == "grid" and isinstance(value, tuple)
                text = f"<{len(value)} thresholds>" if is_long else repr(value)
                shown.append(f"{name}={text}")
        return f"Model({', '.join(shown)})"


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. The file holds only numbers and text, never code.

    Examples
    --------
    >>> fit.save(folder / "sows.nc")
    >>> cq.load(folder / "sows.nc").learning_rate == fit.learning_rate
    True
    """
    return storage.read(path)
