"""A term's effect in the user's units with its band, and the table of tests."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import labelled, naming, rank_band, share_within
from bayes_cq.results.effects.spread import SpreadSurfaces
from bayes_cq.results.effects.surfaces import Surface, projected
from bayes_cq.results.effects.term_tests import CLAIMS, TermTests, verdict
from bayes_cq.results.effects.variance_tests import variance_tests
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError


def effect(
    state: FitState,
    label: str,
    level: float,
    band: str,
    informed: bool = False,
    negligible: tuple[float, float] | None = None,
) -> xr.Dataset:
    """The effect over its covariate axes and then y. A simultaneous band covers all of it."""
    surface, term = Surface.of(state, label), state.design.term(label)
    if informed and band == "simultaneous" and term not in state.design.group_terms:
        if negligible is not None:
            raise OptionError("A test's band has no draws. Leave out negligible= or informed=.")
        return behind_test(state, label, level)
    if informed:
        surface = projected(state, term, surface)
    return _banded(state, label, surface, level, band, negligible)


def spread_effect(
    state: FitState, label: str, level: float, band: str, informed: bool
) -> xr.Dataset:
    """The effect on the log of the spread, over the term's covariate axes."""
    spread = SpreadSurfaces(state)
    if line := spread.line_within(label):
        return _banded(state, line, spread.curve(line), level, band)
    surface = spread.of(label)
    if informed and band == "simultaneous":
        return behind_test(state, label, level, "p_spread")
    if informed:
        surface = projected(state, state.design.spread_term(label), surface)
    return _banded(state, label, surface, level, band)


def behind_test(state: FitState, label: str, level: float, claim: str = "p_null") -> xr.Dataset:
    """The clearest part of a term's test, whose band excludes zero just if the test rejects."""
    _, part, share = verdict(TermTests(state).parts(label), claim)
    if part is None:
        return effect(state, label, level, "simultaneous")
    surface, half_width = part.band(share * (1 - level))
    return _banded(state, label, surface, level, "simultaneous", half_width=half_width)


def _banded(
    state: FitState,
    label: str,
    surface: Surface,
    level: float,
    band: str,
    negligible: tuple[float, float] | None = None,
    half_width: Array | None = None,
) -> xr.Dataset:
    """``half_width`` is that of a simultaneous band, if it is not to come from the draws."""
    data, design = state.data, state.design
    if band == "simultaneous" and half_width is None:
        half_width = surface.half_widths(level)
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
    tests, variances, rows = TermTests(state), variance_tests(state), {}
    for label in state.design.labels:
        parts = {} if label in variances else tests.parts(label)
        found = {claim: verdict(parts, claim)[0] for claim in CLAIMS}
        p_null = variances.get(label, found.pop("p_null"))
        rows[label] = {"p_null": p_null, "excludes_zero": p_null <= 1 - level + 1e-12, **found}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("term")
