"""False alarms and power of `test_effects`, term selection, and the alarms of `check`."""

import numpy as np
import pandas as pd

import bayes_cq as cq
from benchmarks import datasets, harness

RECORDS = 5


def with_nulls(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """The paper's normal case with exact curves, and covariates that do nothing."""
    data = cq.simulate.paper("normal", n, seed=rng).data
    curve = cq.simulate.paper("normal", n, seed=rng).data.filter(like="w_")
    correlated = 0.8 * data.x / data.x.std() + 0.6 * rng.normal(size=n)
    data = data.join(curve.rename(columns=lambda name: f"v{name[1:]}"))
    return data.assign(noise=rng.normal(size=n), correlated=correlated)


def repeated(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Five records a subject. Half of the error variance, and the null terms, are the subject's."""
    records = with_nulls(n * RECORDS, rng)
    subject = np.arange(n * RECORDS) // RECORDS
    shared = [name for name in records if name.startswith("v_") or name == "noise"]
    records[shared] = records[shared].to_numpy()[subject * RECORDS]
    return records.assign(y=records.y + 5 * rng.normal(size=n)[subject], subject=subject)


def tests(seed: int, setting: str, n: int) -> list[harness.Cell]:
    data_rng, _, fit_rng = harness.generators(seed, n, len(setting))
    formula = "y ~ x + ff(w) + noise + correlated + ff(v)"
    data = repeated(n, data_rng) if setting == "clustered" else with_nulls(n, data_rng)
    if setting == "power":
        formula, data = "y ~ x + ff(w) + noise", data.assign(y=data.y + 15 / n**0.5 * data.noise)
    cluster = "subject" if setting == "clustered" else None
    fits = {"default": cq.Model(formula).fit(data, cluster=cluster, seed=fit_rng)}
    # The paper's rates are far from 5%, so a fifth of the data sets settles them.
    if seed % 5 == 0:
        fits["paper"] = cq.Model.paper(formula).fit(data, seed=fit_rng)
    return [
        {
            "model": name,
            "converged": fit.converged,
            **fit.test_effects().excludes_zero[1:].to_dict(),
        }
        for name, fit in fits.items()
    ]


def selection(seed: int, n: int) -> list[harness.Cell]:
    """Real: x, ff(w) and a scalar that shifts y by 0.3 error deviations. Null: 9 scalars, ff(v)."""
    data_rng, _, fit_rng = harness.generators(seed, n)
    data = with_nulls(n, data_rng)
    scalars = {f"z{number}": data_rng.normal(size=n) for number in range(8)}
    data = data.assign(y=data.y + 1.5 * scalars["z0"], **scalars)
    formula = f"y ~ x + ff(w) + {' + '.join(scalars)} + noise + correlated + ff(v)"
    rows = []
    for select in (True, False):
        fit = cq.Model(formula, prior=cq.Prior(select=select)).fit(data, seed=fit_rng, draws=20)
        real, null = fit.edf.iloc[1:4], fit.edf.iloc[4:]
        counts = {"real kept": (real > 0.5).sum(), "null shrunk away": (null < 0.1).sum()}
        rows.append(
            {"select": select, "converged": fit.converged, **{k: int(v) for k, v in counts.items()}}
        )
    return rows


def checks(seed: int, case: str, n: int) -> list[harness.Cell]:
    study = cq.simulate.paper(case, n, seed=harness.generators(seed, n)[0])
    fit = cq.Model(study.formula).fit(study.data, draws=20)
    return [{"converged": fit.converged, "flagged": not fit.check().ok}]


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=500)
    parser.add_argument("part", choices=["tests", "selection", "checks"])
    options = parser.parse_args()
    job, factors, by = {
        "tests": (tests, {"setting": ["null", "clustered", "power"], "n": [100, 400]}, ["model"]),
        "selection": (selection, {"n": [400]}, ["select"]),
        "checks": (checks, {"case": ["logistic", "normal", "mixture"], "n": [100, 1000]}, []),
    }[options.part]
    results = harness.run(options.part, job, harness.cells(options, **factors), options)
    groups = results.drop(columns="seed").groupby([*factors, *by])
    print(groups.mean().astype(float).round(3).assign(data_sets=groups.size()).to_string())
    if options.part == "checks":
        for formula in ("demand ~ workday + ff(temp)", "demand ~ workday + sff(temp)"):
            print(f"\n{formula}\n{cq.Model(formula).fit(datasets.electricity()).check().verdict}")


if __name__ == "__main__":
    main()
