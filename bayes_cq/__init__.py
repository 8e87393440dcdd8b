"""Bayesian conditional quantiles from scalar and curve covariates.

The public interface is the names in ``__init__.pyi``. Every other module is private.
"""

import lazy_loader

# Modules are imported on first use, so that `bayes-cq --help` need not wait for pandas and SciPy.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# That one needs an extra.
__all__ = [name for name in _names if name != "sklearn"]
