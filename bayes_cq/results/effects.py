"""A term's effect in the user's units with its band, and the tests that the bands give."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cq.data.observations import Observations
from bayes_cq.inference.state import FitState
from bayes_cq.results.bands import labelled, rank_band, share_within
from bayes_cq.results.surfaces import Envelope, Surface, informed_surfaces, with_averages


def effect(
    state: FitState,
    label: str,
    level: float,
    band: str,
    informed: bool = False,
    negligible: tuple[float, float] | None = None,
) -> xr.Dataset:
    """The effect over its covariate axes and then y. A simultaneous band covers all of it."""
    data, term = state.data, state.design.term(label)
    coords: dict[str, Any] = {}
    for axis in term.display()[0]:
        dim = axis.dim if axis.dim not in coords else f"{axis.dim}_{len(coords) + 1}"
        coords[dim] = xr.Variable(dim, axis.points, _naming(data, axis.title))

    surfaces = [Surface.of(state, label)]
    if informed:
        surfaces = with_averages(informed_surfaces(state, label))
    surface, parts = surfaces[0], []
    if band == "simultaneous":
        surface, half_width = Envelope(surfaces).shown(level)
    if len(surface.along_y) > 1:
        grid = state.design.thresholds.values
        coords["y"] = xr.Variable("y", grid, _naming(data, data.response_name))
    for values in surface.chunks():
        extra = [] if negligible is None else [share_within(values[..., 1:], negligible)]
        parts.append(
            np.array([values[..., 0], *rank_band(values[..., 1:], level, "pointwise"), *extra])
        )
    shape = [len(points) for points in coords.values()]
    estimate, lower, upper, *shares = np.concatenate(parts, axis=1).reshape(len(parts[0]), *shape)
    if band == "simultaneous":
        lower, upper = estimate - half_width.reshape(shape), estimate + half_width.reshape(shape)
    result = labelled(estimate, lower, upper, coords, {"term": label, "level": level, "band": band})
    if term.y_basis is not None and "y" not in coords:
        result.attrs["averaged_over"] = data.response_name
    if surface.components is not None:
        result.attrs["components"] = surface.components
    return result.assign(p_negligible=(tuple(coords), shares[0])) if shares else result


def effect_tests(state: FitState, level: float) -> pd.DataFrame:
    rows = {}
    for term in state.design.terms:
        surfaces = informed_surfaces(state, term.label)
        p_null, p_constant = Envelope(with_averages(surfaces)).p_zero, np.nan
        if term.y_basis is not None:
            p_constant = Envelope([surface.variation() for surface in surfaces]).p_zero
        rows[term.label] = {
            "p_null": p_null,
            "excludes_zero": p_null <= 1 - level + 1e-12,
            "p_constant": p_constant,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("term")


def _naming(data: Observations, name: str) -> dict[str, str]:
    """Attributes by which xarray, and our own plots, label an axis."""
    return {"long_name": name} | ({"units": data.units[name]} if name in data.units else {})
