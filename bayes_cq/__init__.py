"""Bayesian conditional quantiles from scalar and curve covariates.

The public interface is the names below and `bayes_cq.sklearn`. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_cq import simulate
    from bayes_cq.api.comparison import compare, cross_validate
    from bayes_cq.api.fit import Fit
    from bayes_cq.api.fpca import FPCA
    from bayes_cq.api.model import Model, load
    from bayes_cq.api.report import Report
    from bayes_cq.data.curves.container import Curves
    from bayes_cq.data.tables.read import read_table
    from bayes_cq.specification.effect_prior import Normal
    from bayes_cq.specification.grid import Grid
    from bayes_cq.specification.hyperpriors import Exponential, Gamma, HalfStudentT
    from bayes_cq.specification.prior import Prior
    from bayes_cq.studies.run import StudyResult, run_study
    from bayes_cq.support.errors import (
        BayesCQError,
        BayesCQWarning,
        CalibrationWarning,
        ConvergenceWarning,
        DataError,
        DataWarning,
        ExtrapolationWarning,
        FileError,
        FormulaError,
        IdentifiabilityWarning,
        OptionError,
    )
    from bayes_cq.version import __version__

__all__ = [
    "FPCA",
    "BayesCQError",
    "BayesCQWarning",
    "CalibrationWarning",
    "ConvergenceWarning",
    "Curves",
    "DataError",
    "DataWarning",
    "Exponential",
    "ExtrapolationWarning",
    "FileError",
    "Fit",
    "FormulaError",
    "Gamma",
    "Grid",
    "HalfStudentT",
    "IdentifiabilityWarning",
    "Model",
    "Normal",
    "OptionError",
    "Prior",
    "Report",
    "StudyResult",
    "__version__",
    "compare",
    "cross_validate",
    "load",
    "read_table",
    "run_study",
    "simulate",
]

# Modules are imported on first use, so that `bayes-cq --help` need not wait for pandas and SciPy.
_HOMES = {
    "Report": "api.report",
    "Curves": "data.curves.container",
    "Fit": "api.fit",
    "load": "api.model",
    "FPCA": "api.fpca",
    "Grid": "specification.grid",
    "Model": "api.model",
    "Exponential": "specification.hyperpriors",
    "Normal": "specification.effect_prior",
    "Gamma": "specification.hyperpriors",
    "HalfStudentT": "specification.hyperpriors",
    "Prior": "specification.prior",
    "StudyResult": "studies.run",
    "run_study": "studies.run",
    "read_table": "data.tables.read",
    "compare": "api.comparison",
    "cross_validate": "api.comparison",
    "__version__": "version",
}


def __getattr__(name: str) -> Any:
    if name in ("simulate", "sklearn"):
        return import_module(f"bayes_cq.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'bayes_cq' has no attribute {name!r}")
    return getattr(import_module(f"bayes_cq.{_HOMES.get(name, 'support.errors')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
