"""A term's effect in the user's units with its band, and the table of tests."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import labelled, naming, rank_band, share_within
from bayes_cq.results.effects.spread import SpreadSurfaces
from bayes_cq.results.effects.surfaces import Envelope, Surface, informed_surfaces, with_averages
from bayes_cq.results.effects.term_tests import CLAIMS, TermTests, verdict
from bayes_cq.results.effects.variance_tests import variance_tests
from bayes_cq.support.arrays import Array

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
    return _banded(state, label, surfaces, level, band, negligible, "p_null" if informed else None)


def spread_effect(
    state: FitState, label: str, level: float, band: str, informed: bool
) -> xr.Dataset:
    """The effect on the log of the spread, over the term's covariate axes."""
    spread = SpreadSurfaces(state)
    if line := spread.line_within(label):
        return _banded(state, line, [spread.curve(line)], level, band, None)
    whole = spread.of(label)
    if informed:
        return _banded(state, label, spread.informed(label), level, band, None, "p_spread")
    return _banded(state, label, [whole], level, band, None)


def behind_test(state: FitState, label: str, level: float) -> xr.Dataset:
    """The view of a term whose band excludes zero just if its test rejects."""
    design = state.design
    if label not in design.labels or label in {term.label for term in design.formula_terms}:
        return effect(state, label, level, "simultaneous", informed=True)
    if design.former_rules:
        return spread_effect(state, label, level, "simultaneous", informed=True)
    _, part, share = verdict(TermTests(state).parts(label), "p_null")
    assert part is not None
    surface, half_width = part.band(share * (1 - level))
    return _as_dataset(state, label, surface, level, half_width, None)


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
    claim: str | None = None,
) -> xr.Dataset:
    """A simultaneous band excludes zero just if the test of ``claim`` says so."""
    surface, half_width = surfaces[0], None
    if band == "simultaneous":
        surface, half_width, is_clear = Envelope(surfaces).shown(level)
        if claim and (tests := TermTests(state)).covers(label):
            p, part, share = verdict(tests.parts(label), claim)
            if part and is_clear != _rejects(p, level):
                (surface, half_width), negligible = part.band(share * (1 - level)), None
    return _as_dataset(state, label, surface, level, half_width, negligible)


def _as_dataset(
    state: FitState,
    label: str,
    surface: Surface,
    level: float,
    half_width: Array | None,
    negligible: tuple[float, float] | None,
) -> xr.Dataset:
    """The band is pointwise, unless ``half_width`` gives a simultaneous one."""
    data, design, band = (
        state.data,
        state.design,
        "pointwise" if half_width is None else "simultaneous",
    )
    term = (
        next(t for t in design.form_terms if t.label == label)
        if surface.of_spread
        else design.term(label)
    )
    coords: dict[str, Any] = {}
    for axis in surface.axes or term.display()[0]:
        dim = axis.dim if axis.dim not in coords else f"{axis.dim}_{len(coords) + 1}"
        coords[dim] = xr.Variable(dim, axis.points, naming(data, axis.title))
    if len(surface.along_y) > 1 or surface.over_y:
        grid = state.design.thresholds.values
        coords["y"] = xr.Variable("y", grid, naming(data, data.response_name))
    shape = [len(points) for points in coords.values()]
    estimate = (surface.to_user @ surface.thetas[..., 0] @ surface.along_y.T).reshape(shape)
    if half_width is not None:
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
    if surface.is_pattern:
        result.attrs["pattern"] = "clearest"
    if negligible is not None:
        shares = [share_within(values[..., 1:], negligible) for values in surface.chunks()]
        result["p_negligible"] = tuple(coords), np.concatenate(shares).reshape(shape)
    return result


def effect_tests(state: FitState, level: float) -> pd.DataFrame:
    tests, spread, variances = TermTests(state), SpreadSurfaces(state), variance_tests(state)
    rows = {}
    for label in state.design.labels:
        if tests.covers(label) and label not in variances:
            parts = tests.parts(label)
            found = {claim: verdict(parts, claim)[0] for claim in CLAIMS}
        else:
            found = _by_bands(state, label, spread, label not in variances)
        p_null = variances.get(label, found.pop("p_null"))
        rows[label] = {"p_null": p_null, "excludes_zero": _rejects(p_null, level), **found}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("term")


def _rejects(p: float, level: float) -> bool:
    return p <= 1 - level + 1e-12


def _by_bands(
    state: FitState, label: str, spread: SpreadSurfaces, is_fixed: bool
) -> dict[str, float]:
    """Each p is the smallest α at which a simultaneous band of the draws excludes zero."""
    in_formula = any(term.label == label for term in state.design.formula_terms)
    of_eta = informed_surfaces(state, label) if in_formula and is_fixed else []
    of_spread = spread.informed(label)
    varying = [surface.variation() for surface in of_eta if len(surface.along_y) > 1]
    views: tuple[list[Surface], ...] = (
        _tested(of_eta, of_spread),
        varying + of_spread,
        of_spread,
        [],
    )
    return {c: Envelope(v).p_zero if v else np.nan for c, v in zip(CLAIMS, views, strict=True)}
