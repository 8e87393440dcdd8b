"""A term's coefficient function in the user's units, with its band."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_cq.arrays import Array, row_chunks
from bayes_cq.design.observations import Observations
from bayes_cq.results.bands import labelled, largest_deviations, rank_band
from bayes_cq.results.fitted import Fitted

_CHUNK_CELLS = 2_000_000


def effect(fitted: Fitted, label: str, level: float, band: str) -> xr.Dataset:
    """The effect over its covariate axes and then y. A simultaneous band covers all of it."""
    data, design, posterior = fitted.data, fitted.design, fitted.posterior
    term = design.term(label)
    axes, to_user = term.display()
    along_y = term.response_side(design.thresholds.positions)
    coords: dict[str, Any] = {}
    for axis in axes:
        dim = axis.dim if axis.dim not in coords else f"{axis.dim}_{len(coords) + 1}"
        coords[dim] = xr.Variable(dim, axis.points, _naming(data, axis.title))
    if term.y_basis is None:
        along_y = along_y[:1]
    else:
        coords["y"] = xr.Variable("y", design.thresholds.values, _naming(data, data.response_name))

    place = design.slices[label]
    estimate = to_user @ posterior.theta_estimate[place].reshape(term.shape) @ along_y.T
    draws = posterior.draws[:, place].T.reshape(*term.shape, -1)
    lower, upper, spread = np.empty((3, *estimate.shape))
    largest: Array = np.zeros(draws.shape[-1])
    for rows in row_chunks(len(to_user), _CHUNK_CELLS // (len(along_y) * draws.shape[-1])):
        values = along_y @ np.tensordot(to_user[rows], draws, axes=1)
        lower[rows], upper[rows] = rank_band(values, level, "pointwise")
        if band == "simultaneous":
            sizes, worst = largest_deviations(
                estimate[rows].ravel(), values.reshape(-1, len(largest))
            )
            spread[rows], largest = sizes.reshape(-1, len(along_y)), np.maximum(largest, worst)
    if band == "simultaneous" and estimate.size > 1:
        half_width = np.quantile(largest, level) * spread
        lower = np.minimum(lower, estimate - half_width)
        upper = np.maximum(upper, estimate + half_width)

    shape = [len(points) for points in coords.values()]
    attrs = {"term": label, "level": level, "band": band}
    return labelled(
        estimate.reshape(shape), lower.reshape(shape), upper.reshape(shape), coords, attrs
    )


def _naming(data: Observations, name: str) -> dict[str, str]:
    """Attributes by which xarray, and our own plots, label an axis."""
    return {"long_name": name} | ({"units": data.units[name]} if name in data.units else {})
