"""Effects of known size in real tables, beside least squares.

python -m benchmarks.planted census FOLDER
python -m benchmarks.planted noise

A treatment is given to half of a table's rows at random, and a weak shift is added to them: 2.5
of least squares' standard errors. With no shift, the same gives each test's size.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_cq as cq
from bayes_cq.support.arrays import Array
from benchmarks import census_problems, harness

TAU = [0.1, 0.5, 0.9]
_STANDARD_ERRORS = 2.5
_NOISE_ROWS, _NOISE_COLUMNS, _NOISE_EFFECT = 200, 40, 0.3


def least_squares(others: Array, treated: Array, y: Array) -> tuple[float, float, int]:
    """The treatment's estimate, its standard error, and the degrees of freedom."""
    columns = np.column_stack([np.ones(len(y)), (others - others.mean(0)) / others.std(0)])
    left, _, rank, _ = np.linalg.lstsq(columns, both := np.column_stack([treated, y]))
    z, residuals = (both - columns @ left).T
    estimate, freedom = z @ residuals / (z @ z), len(y) - rank - 1
    return estimate, np.sqrt(np.sum((residuals - estimate * z) ** 2) / freedom / (z @ z)), freedom


def judged(
    formula: str, table: pd.DataFrame, others: Array, shift: float, rng: np.random.Generator
) -> harness.Cell:
    table = table.assign(y=table.y + shift * table.z)
    fit = cq.Model(formula).fit(table, seed=rng, draws=400)
    estimate, error, freedom = least_squares(others, table.z.to_numpy(), table.y.to_numpy())
    found = {
        "flagged": bool(fit.test_effects().excludes_zero["z"]),
        "flagged, least squares": bool(abs(estimate) > error * stats.t.isf(0.025, freedom)),
        "converged": fit.converged,
    }
    if shift:
        effect = fit.average_effect("z", TAU)
        held = ((effect.lower <= shift) & (shift <= effect.upper)).to_numpy()
        found |= {f"held at {tau}": bool(own) for tau, own in zip(TAU, held, strict=True)}
        found |= {
            "held, least squares": bool(abs(estimate - shift) < error * stats.t.isf(0.05, freedom)),
            "share of the shift": effect.estimate.sel(tau=0.5).item() / shift,
            "share, least squares": estimate / shift,
        }
    return found


def census(folder: Path, seed: int, name: str, shifted: bool) -> list[harness.Cell]:
    formula, train, _ = census_problems.read(folder, name)
    rng, _, fit_rng = harness.generators(seed, shifted, *name.encode())
    others, z = census_problems.as_numbers(train, train[:0])[0], rng.permutation(len(train)) % 2
    shift = shifted * _STANDARD_ERRORS * least_squares(others, z, train.y.to_numpy(float))[1]
    return [judged(f"{formula} + z", train.assign(z=z), others, shift, fit_rng)]


def noise(seed: int, shifted: bool) -> list[harness.Cell]:
    rng, _, fit_rng = harness.generators(seed, shifted)
    others = rng.standard_normal((_NOISE_ROWS, _NOISE_COLUMNS))
    table = pd.DataFrame(others).add_prefix("x")
    table = table.assign(y=rng.standard_normal(_NOISE_ROWS), z=np.arange(_NOISE_ROWS) % 2)
    return [judged("y ~ z + .", table, others, shifted * _NOISE_EFFECT, fit_rng)]


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=3)
    parser.add_argument("part", choices=["census", "noise"])
    parser.add_argument(
        "folder", type=Path, nargs="?", help="where problems.csv and the tables are"
    )
    options = parser.parse_args()
    job, factors = noise, {"shifted": [True]}
    if options.part == "census":
        names = pd.read_csv(options.folder / "problems.csv").name
        job, factors = partial(census, options.folder), {"name": names, "shifted": [True, False]}
    results = harness.run(
        f"planted_{options.part}", job, harness.cells(options, **factors), options
    )
    measures = results.drop(columns=["seed", "name"], errors="ignore").astype(float)
    print(
        measures.groupby("shifted").agg(["mean", "sem", "count"]).T.unstack().round(3).to_string()
    )


if __name__ == "__main__":
    main()
