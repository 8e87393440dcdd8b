"""`Study`: a synthetic data set with its truth."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_cq.results.quantiles.distribution import check_tau
from bayes_cq.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Study:
    """A synthetic data set with its truth.

    Attributes
    ----------
    data : DataFrame
        A row for each subject, with curves as ``<name>_<time>`` columns.
    formula : str
        A formula that suits the data.
    description : str
        What was simulated.

    Examples
    --------
    >>> study = cq.simulate.paper("normal", n=50, seed=0)
    >>> study.true_quantiles([0.1, 0.5]).shape
    (50, 2)
    """

    data: pd.DataFrame = field(repr=False)
    formula: str
    description: str
    _quantile: Callable[..., Array] = field(repr=False)

    def true_quantiles(self, tau: ArrayLike) -> xr.DataArray:
        """Each row's true quantiles given its true, noise-free curve, over (row, tau)."""
        levels = check_tau(tau)
        coords = {"row": self.data.index.to_numpy(), "tau": levels}
        return xr.DataArray(self._quantile(levels[None, :]), coords, name="truth")


def shifted_quantiles(
    location: Array, scale: Array | float, standard: Callable[[Array], Array], tau: Array
) -> Array:
    return location + scale * standard(tau)
