"""A term's effect in the user's units with its band, and the tests that the bands give."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import labelled, naming, rank_band, share_within
from bayes_cq.results.effects.spread import SpreadSurfaces
from bayes_cq.results.effects.surfaces import Envelope, Surface, informed_surfaces, with_averages
from bayes_cq.results.effects.variance_tests import variance_tests

# Most effects are shifts, so the spread gets about a quarter of a whole term's error.
_SPREAD_WIDENING = 1.15


def effect(
    state: FitState,
    label: str,
    level: float,
    band: str,
    informed: bool = False,
    negligible: tuple[float, float] | None = None,
) -> xr.Dataset:
    """The effect over its covariate axes and then y. A simultaneous band covers all of it."""
    surfaces = [Surface.of(state, label)]
    if informed:
        surfaces = _tested(informed_surfaces(state, label), SpreadSurfaces(state).informed(label))
    return _banded(state, label, surfaces, level, band, negligible)


def spread_effect(
    state: FitState, label: str, level: float, band: str, informed: bool
) -> xr.Dataset:
    """The effect on the log of the spread, over the term's covariate axes."""
    spread = SpreadSurfaces(state)
    if line := spread.line_within(label):
        return _banded(state, line, [spread.curve(line)], level, band, None)
    whole = spread.of(label)
    return _banded(state, label, spread.informed(label) if informed else [whole], level, band, None)


def _tested(of_eta: list[Surface], of_spread: list[Surface]) -> list[Surface]:
    """Every view of what a term does."""
    if not of_eta:
        return of_spread
    widened = [replace(s, widening=s.widening * _SPREAD_WIDENING) for s in of_spread]
    return with_averages(of_eta) + widened


def _banded(
    state: FitState,
    label: str,
    surfaces: list[Surface],
    level: float,
    band: str,
    negligible: tuple[float, float] | None,
) -> xr.Dataset:
    data, surface = state.data, surfaces[0]
    if band == "simultaneous":
        surface, half_width = Envelope(surfaces).shown(level)
    term = (state.design.spread_term if surface.of_spread else state.design.term)(label)
    coords: dict[str, Any] = {}
    for axis in surface.axes or term.display()[0]:
        dim = axis.dim if axis.dim not in coords else f"{axis.dim}_{len(coords) + 1}"
        coords[dim] = xr.Variable(dim, axis.points, naming(data, axis.title))
    if len(surface.along_y) > 1:
        grid = state.design.thresholds.values
        coords["y"] = xr.Variable("y", grid, naming(data, data.response_name))
    shape = [len(points) for points in coords.values()]
    estimate = (surface.to_user @ surface.thetas[..., 0] @ surface.along_y.T).reshape(shape)
    if band == "simultaneous":
        lower, upper = estimate - half_width.reshape(shape), estimate + half_width.reshape(shape)
    else:
        parts = [rank_band(values[..., 1:], level, band) for values in surface.chunks()]
        lower, upper = np.concatenate(parts, axis=1).reshape(2, *shape)
    result = labelled(estimate, lower, upper, coords, {"term": label, "level": level, "band": band})
    if term.y_basis is not None and "y" not in coords:
        result.attrs["averaged_over"] = data.response_name
    if surface.of_spread:
        result.attrs["scale"] = "log spread"
    if surface.components is not None:
        result.attrs["components"] = surface.components
    if negligible is not None:
        shares = [share_within(values[..., 1:], negligible) for values in surface.chunks()]
        result["p_negligible"] = tuple(coords), np.concatenate(shares).reshape(shape)
    return result


def effect_tests(state: FitState, level: float) -> pd.DataFrame:
    design, spread, rows = state.design, SpreadSurfaces(state), {}
    in_formula = {term.label for term in design.formula_terms}
    variances = variance_tests(state)
    for label in design.labels:
        of_eta = informed_surfaces(state, label) if label in in_formula - set(variances) else []
        of_spread = spread.informed(label)
        varying = [surface.variation() for surface in of_eta if len(surface.along_y) > 1]
        p_null, p_constant, p_spread = (
            Envelope(surfaces).p_zero if surfaces else np.nan
            for surfaces in (_tested(of_eta, of_spread), varying + of_spread, of_spread)
        )
        p_null = variances.get(label, p_null)
        rows[label] = {
            "p_null": p_null,
            "excludes_zero": p_null <= 1 - level + 1e-12,
            "p_constant": p_constant,
            "p_spread": p_spread,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("term")
