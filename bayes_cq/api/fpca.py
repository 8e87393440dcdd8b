"""`FPCA`: functional principal components of noisy, gappy or irregular curves, on their own."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.recovery import check_domain, learn_recovery
from bayes_cq.specification.grammar import CURVE_OPTIONS
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError
from bayes_cq.support.threads import one_blas_thread
from bayes_cq.support.wording import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FPCA:
    """The smooth mean, eigenfunctions and noise of a set of curves, as ``smooth="fpca"`` finds.

    Parameters
    ----------
    curves : Curves
        Each subject may have its own times.
    pve : float, optional
        Keep the fewest components that explain this share of the variance. By default up to 15 are
        kept, and the last of them may be too faint to tell from noise.
    name : str
        What the curves measure, for messages and plots.

    Examples
    --------
    >>> temp = cq.Curves(sows.filter(like="temp_"), grid=range(24))
    >>> fpca = cq.FPCA(temp, pve=0.9, name="temp (°C)")
    >>> round(fpca.noise_variance**0.5, 1), fpca.eigenfunctions.dims
    (0.3, ('component', 't'))
    """

    def __init__(self, curves: Curves, pve: float | None = None, *, name: str = "curve") -> None:
        if pve is not None:
            CURVE_OPTIONS["pve"](pve)
        self._name = name
        self._check(curves)
        with one_blas_thread():
            self._model = learn_recovery(name, curves, np.ones(len(curves)), "fpca", pve)
        grid, loadings = self._model.grid, self._model.loadings
        # The basis has unit mean square; an eigenfunction has unit integral of its square.
        self._deviations = np.linalg.norm(loadings, axis=0) * np.ptp(grid) ** 0.5
        self._components = {"component": np.arange(1, loadings.shape[1] + 1)}

    @property
    def mean(self) -> xr.DataArray:
        """The mean curve, over t."""
        model = self._model
        return xr.DataArray(
            model.basis(model.grid) @ model.mean, {"t": model.grid}, name=self._name
        )

    @property
    def eigenfunctions(self) -> xr.DataArray:
        """Over (component, t), orthonormal in the integral over t."""
        model = self._model
        shapes = model.basis(model.grid) @ model.loadings / self._deviations
        return xr.DataArray(shapes.T, self._components | {"t": model.grid})

    @property
    def eigenvalues(self) -> xr.DataArray:
        """The variance of each component's scores, largest first."""
        return xr.DataArray(self._deviations**2, self._components)

    @property
    def noise_variance(self) -> float:
        """The variance of a reading about its true curve."""
        return float(self._model.noise_variance)

    def scores(self, curves: Curves) -> xr.Dataset:
        """The best-predicted ``score`` of each curve, with its ``covariance`` given the readings.

        Examples
        --------
        >>> temp = cq.Curves(sows.filter(like="temp_"), grid=range(24))
        >>> cq.FPCA(temp).scores(temp).covariance.dims
        ('row', 'component', 'other')
        """
        means, covariances = self._model.scores(self._in_domain(curves))
        deviations = self._deviations
        parts = {
            "score": (("row", "component"), means * deviations),
            "covariance": (
                ("row", "component", "other"),
                covariances * np.outer(deviations, deviations),
            ),
        }
        rows: Array = np.arange(len(curves)) if curves.ids is None else curves.ids
        return xr.Dataset(
            parts, self._components | {"row": rows, "other": self._components["component"]}
        )

    def recover(self, curves: Curves) -> Curves:
        """The best prediction of each whole, noise-free curve.

        Examples
        --------
        >>> temp = cq.Curves(sows.filter(like="temp_"), grid=range(24))
        >>> bool(np.isnan(cq.FPCA(temp).recover(temp).values).any())
        False
        """
        whole = self._model.recover(self._in_domain(curves))
        return Curves(whole.values, whole.grid, ids=curves.ids, _key=curves._key)

    def plot(self, components: int = 3, *, ax: "Axes | None" = None) -> "Axes":
        """The mean, moved up (solid) and down (dashed) by one deviation of each component.

        Examples
        --------
        >>> temp = cq.Curves(sows.filter(like="temp_"), grid=range(24))
        >>> cq.FPCA(temp, name="temp (°C)").plot().get_ylabel()
        'temp (°C)'
        """
        from bayes_cq.plots.components import draw_components

        return draw_components(ax, self.mean, self.eigenfunctions, self.eigenvalues, components)

    def _check(self, curves: Curves) -> None:
        if not isinstance(curves, Curves):
            raise DataError(f"FPCA takes cq.Curves(values, grid); got {type(curves).__name__}.")
        if len(empty := np.flatnonzero(np.isnan(curves.values).all(axis=1))):
            raise DataError(f"Curves {listing(empty)} have no readings. Remove them.")

    def _in_domain(self, curves: Curves) -> Curves:
        self._check(curves)
        check_domain(self._name, curves, self._model)
        return curves

    def __repr__(self) -> str:
        count, noise = len(self._deviations), self.noise_variance**0.5
        return f"FPCA({self._name!r}, {count} components, noise sd {noise:.3g})"
