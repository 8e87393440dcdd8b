"""Bayesian conditional quantiles from scalar and curve covariates.

The public interface is the names below and `bayes_cq.sklearn`. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_cq import simulate
    from bayes_cq.checks.report import Report
    from bayes_cq.curves.container import Curves
    from bayes_cq.errors import (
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
    from bayes_cq.fit import Fit, load
    from bayes_cq.fpca import FPCA
    from bayes_cq.grid import Grid
    from bayes_cq.model import Model
    from bayes_cq.prior import Exponential, Gamma, HalfStudentT, Prior
    from bayes_cq.studies.run import StudyResult, run_study
    from bayes_cq.tables.read import read_table
    from bayes_cq.validation import compare, cross_validate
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
    "Report": "checks.report",
    "Curves": "curves.container",
    "Fit": "fit",
    "load": "fit",
    "FPCA": "fpca",
    "Grid": "grid",
    "Model": "model",
    "Exponential": "prior",
    "Gamma": "prior",
    "HalfStudentT": "prior",
    "Prior": "prior",
    "StudyResult": "studies.run",
    "run_study": "studies.run",
    "read_table": "tables.read",
    "compare": "validation",
    "cross_validate": "validation",
    "__version__": "version",
}


def __getattr__(name: str) -> Any:
    if name in ("simulate", "sklearn"):
        return import_module(f"bayes_cq.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'bayes_cq' has no attribute {name!r}")
    return getattr(import_module(f"bayes_cq.{_HOMES.get(name, 'errors')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
