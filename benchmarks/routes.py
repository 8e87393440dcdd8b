"""The matrix of routes: every pair of features, under both likelihoods, answers alike.

Each cell plants a clear effect of ``arm`` and a covariate ``noise`` that does nothing. Each feature
alone is also sampled by NUTS, and with --nuts every pair is. A feature joins by a line in FEATURES.
"""

import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_cq as cq
from bayes_cq.support.arrays import Array
from benchmarks import harness

_ROWS, _EFFECT, _DRAWS = 288, 1.2, 200
_GRADES = ["0", "1", "2", "3+"]


@dataclass(frozen=True)
class Case:
    left: str = "y"
    terms: tuple[str, ...] = ("arm", "x", "noise")
    #: What the latent response gains, as expressions in the table's columns.
    adds: tuple[str, ...] = (f"{_EFFECT} * arm", "0.5 * x", "error")
    #: What turns it into the response, in order.
    maps: tuple[Callable[[Array], Array], ...] = ()
    #: Of `Model.fit`.
    options: dict[str, Any] = field(default_factory=dict)
    is_stepped: bool = False
    is_graded: bool = False
    has_prior: bool = False
    copies: int = 1

    def plus(self, **more: Any) -> "Case":
        joined = {
            name: own | value
            if name == "options"
            else own + value
            if isinstance(own, tuple)
            else value
            for name, value in more.items()
            for own in [getattr(self, name)]
        }
        return replace(self, **joined)


#: What each adds to a `Case`, in the order in which they apply.
FEATURES: dict[str, dict[str, Any]] = {
    "groups": {"terms": ("(1 | pen)",), "adds": ("0.5 * of_pen",)},
    "clusters": {"options": {"cluster": "litter"}, "adds": ("0.4 * of_litter",)},
    "censoring": {"options": {"censored": "cut"}},
    "weights": {"options": {"weights": "weight"}},
    "a log response": {"left": "log(y)", "maps": (lambda y: np.exp(y / 3),)},
    "counts": {"maps": (lambda y: np.ceil(2 * y).clip(1),), "is_stepped": True},
    "an ordered response": {"is_graded": True, "is_stepped": True},
    "lags": {"terms": ("ff(w, lag=4)",), "adds": ("0.3 * w",), "options": {"time": "day"}},
    "imputed copies": {"copies": 2},
    "a prior on an effect": {"has_prior": True},
    "an interaction": {"terms": ("arm:x",), "adds": ("0.4 * arm * x",)},
}
#: The pairs that cannot work, and words of the refusal. docs/checks.md lists them.
REFUSED = {
    frozenset({"censoring", "indicators"}): "need the exact likelihood",
    frozenset({"an ordered response", "a log response"}): "has no log",
}


def _table(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    table = pd.DataFrame(rng.standard_normal((rows, 4)), columns=["x", "noise", "w", "error"])
    table = table.assign(
        day=np.arange(rows), pen=np.arange(rows) // 8, weight=rng.uniform(0.6, 1, rows)
    )
    table = table.assign(arm=rng.integers(2, size=rows), litter=rng.integers(rows // 6, size=rows))
    of_pen, of_litter = rng.standard_normal((2, rows))
    return table.assign(of_pen=of_pen[table.pen], of_litter=of_litter[table.litter])


def _response(case: Case, table: pd.DataFrame, extra: Any = 0.0) -> Array:
    y = 2 + extra + table.eval(" + ".join(case.adds)).to_numpy()
    for turn in case.maps:
        y = turn(y)
    return y


def simulate(
    case: Case, rng: np.random.Generator
) -> tuple[list[pd.DataFrame], dict[str, Any], float]:
    """The tables; the arguments that ask for arm's effect; and its true size."""
    table, large = _table(_ROWS, rng), _table(200_000, rng)
    cuts = np.quantile(_response(case, large), [0.2, 0.5, 0.8], method="lower")

    def recorded(rows: pd.DataFrame, extra: Any = 0.0) -> Array:
        y = _response(case, rows, extra)
        return 1.0 + np.searchsorted(cuts, y) if case.is_graded else y

    y, arms = recorded(table), [large.assign(arm=arm) for arm in (0, 1)]
    if case.is_stepped:
        at = 2.0 if case.is_graded else cuts[1]
        asked, ends = {"of": "probability", "at": at}, [np.mean(recorded(a) <= at) for a in arms]
    else:
        # Errors and groups' shifts are symmetric, so the median is where they are zero.
        asked = {"tau": 0.5}
        ends = [recorded(a.assign(error=0, of_pen=0, of_litter=0)).mean() for a in arms]
    if "censored" in case.options:
        limits = recorded(
            table.assign(arm=1, x=0, error=2, of_pen=0, of_litter=0), rng.normal(0, 1.2, _ROWS)
        )
        table, y = table.assign(cut=y > limits), np.minimum(y, limits)
    table["y"] = (
        pd.Categorical.from_codes(y.astype(int) - 1, _GRADES, True) if case.is_graded else y
    )
    copies = [
        table.assign(x=table.x + rng.normal(0, 0.3, _ROWS) * (table.day % 10 == 0))
        for _ in range(case.copies)
    ]
    return copies, asked, float(ends[1] - ends[0])


def _faults(fit: cq.Fit, asked: dict[str, Any], truth: float) -> dict[str, bool]:
    tests, effect = fit.test_effects().p_null, fit.average_effect("arm", **asked).squeeze()
    parts, width = ["estimate", "lower", "upper"], effect.upper - effect.lower
    if np.isinf(effect.upper) and effect.extrapolated:
        # Censoring hides the median of the highest rows, so the band is rightly open above.
        width = 2 * (effect.estimate - effect.lower)
    median = fit.average_effect("arm", 0.5).to_dataframe()[parts].to_numpy(float)
    tabled = fit.effect_table(0.5).query("term == 'arm'")[parts].to_numpy(float)
    paired = fit.pairwise("arm", 0.5)[parts].to_numpy(float)
    step = fit.average_effect("x", 0.5, change=1).to_dataframe()[parts].to_numpy(float)
    stepped = fit.effect_table(0.5, change=1).query("term == 'x'")[parts].to_numpy(float)
    slope = fit.quantile_effect("arm", 0.5).to_dataframe()[parts].to_numpy(float)
    band = fit.effect("noise", 0.8, band="simultaneous", informed=True)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.nc")
        loaded = cq.load(Path(folder) / "fit.nc")
        loaded.report(Path(folder) / "report.html")
        page = (Path(folder) / "report.html").read_text(encoding="utf-8")
    return {
        "the effect is missed": not tests["arm"] < 0.001,
        "the effect is off": not abs(effect.estimate - truth) < 1.2 * width < 1.5 * abs(truth),
        "the null's p is tiny": not tests["noise"] > 0.001,
        "a test and its band differ": bool((band.lower * band.upper > 0).any())
        != (tests["noise"] <= 0.2),
        "the tables differ": not (
            np.allclose(tabled, median)
            and np.allclose(paired, median)
            and np.allclose(stepped, step)
        ),
        # A slope is read between a count's steps.
        "the slope differs": "tau" in asked
        and not np.allclose(slope, median, atol=0.1 * np.ptp(median)),
        "a loaded fit differs": not (
            loaded.test_effects().p_null.equals(tests)
            and loaded.average_effect("arm", **asked).squeeze().equals(effect)
        ),
        "the report lacks the effect": "arm from 0 to 1" not in page,
    }


def faults(features: Sequence[str], likelihood: str, nuts: bool, seed: int = 0) -> list[str]:
    """What goes wrong in one cell."""
    case = Case()
    for name in (name for name in FEATURES if name in features):
        case = case.plus(**FEATURES[name])
    tables, asked, truth = simulate(
        case, np.random.default_rng([seed, *"".join(features).encode()])
    )
    prior = cq.Prior(effects={"noise": cq.Normal(0.0, 0.2)} if case.has_prior else {})
    model = cq.Model(f"{case.left} ~ {' + '.join(case.terms)}", likelihood=likelihood, prior=prior)
    refusals = [words for pair, words in REFUSED.items() if pair <= {*features, likelihood}]
    try:
        fit = model.fit(tables, seed=seed, draws=_DRAWS, **case.options)
    except cq.BayesCQError as error:
        return [] if any(words in str(error) for words in refusals) else [f"refused: {error}"]
    found = _faults(fit, asked, truth) | {
        "not refused": bool(refusals),
        "not converged": not fit.converged,
    }
    if nuts:
        sampled = model.fit(
            tables, "nuts", seed=seed, draws=_DRAWS // 2, tune=100, chains=2, **case.options
        )
        found |= {f"NUTS: {name}": is_so for name, is_so in _faults(sampled, asked, truth).items()}
        ours, theirs = (
            each.average_effect("arm", **asked).to_dataframe() for each in (fit, sampled)
        )
        found["the engines' tests differ"] = not np.allclose(
            fit.test_effects().p_null, sampled.test_effects().p_null
        )
        found["the engines' bands differ"] = any(
            abs(ours[part] - theirs[part]).item() > 0.35 * (ours.upper - ours.lower).item()
            for part in ("estimate", "lower", "upper")
        )
    return [name for name, is_so in found.items() if is_so]


def one_cell(seed: int, features: list[str], likelihood: str, nuts: bool) -> list[harness.Cell]:
    return [{"faults": "; ".join(faults(features, likelihood, nuts, seed))}]


def null_by_nuts(seed: int, groups: bool) -> list[harness.Cell]:
    case = Case(terms=("noise",), adds=("error",)).plus(**(FEATURES["groups"] if groups else {}))
    table = _table(96, np.random.default_rng([seed, groups]))
    model, short = cq.Model(f"y ~ {' + '.join(case.terms)}"), {"draws": 20, "tune": 20, "chains": 1}
    fit = model.fit(table.assign(y=_response(case, table)), "nuts", seed=seed, **short)
    return [{"flagged": bool(fit.test_effects().excludes_zero["noise"])}]


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=1)
    parser.add_argument("part", choices=["matrix", "nulls"])
    parser.add_argument("--nuts", action="store_true")
    options = parser.parse_args()
    if options.part == "nulls":
        cells = harness.cells(options, groups=[False, True])
        results = harness.run("routes_nulls", null_by_nuts, cells, options)
        return print(results.groupby("groups").flagged.agg(["mean", "count"]).to_string())
    sets = [list(names) for count in range(3) for names in combinations(FEATURES, count)]
    cells = harness.cells(options, features=sets, likelihood=["indicators", "exact"])
    cells = [cell | {"nuts": options.nuts or len(cell["features"]) < 2} for cell in cells]
    results = harness.run("routes", one_cell, cells, options)
    failed = results[results.faults != ""]
    print(f"{len(results) - len(failed)} of {len(cells)} cells hold.")
    for cell in failed.itertuples():
        print(f"{cell.features}, {cell.likelihood}: {cell.faults}")
    sys.exit(len(results) - len(failed) < len(cells))


if __name__ == "__main__":
    main()
