"""How often 90% bands hold the true quantile of 100 new subjects, on the paper's design."""

from dataclasses import dataclass
from typing import Any

import bayes_cq as cq
from benchmarks import harness


@dataclass(frozen=True)
class Setting:
    """How the data are made, and the arguments of each fit that is compared on them."""

    data: dict[str, Any]
    sizes: list[int]
    fits: dict[str, dict[str, Any]]
    target: str = "observed"


SETTINGS = {
    "logistic": Setting(
        {"case": "logistic"}, [100, 1000], {"default": {}, "paper": {"paper": True}}
    ),
    "nuts": Setting({"case": "logistic"}, [100], {"eb": {}, "nuts": {"method": "nuts"}}),
    "normal": Setting({"case": "normal"}, [1000], {"probit": {"link": "probit"}, "logit": {}}),
    "latent": Setting(
        {"case": "normal", "snr": 5, "design": "sparse"}, [100, 1000], {"default": {}}, "latent"
    ),
}


def one_data_set(seed: int, setting: str, n: int) -> list[harness.Cell]:
    chosen, tau = SETTINGS[setting], harness.LOW_LEVELS
    train_rng, new_rng, fit_rng = harness.generators(seed, n)
    train = cq.simulate.paper(n=n, seed=train_rng, **chosen.data)
    new = cq.simulate.paper(n=100, seed=new_rng, **chosen.data)
    truth, rows = new.true_quantiles(tau), []
    for name, options in chosen.fits.items():
        make = cq.Model.paper if options.get("paper") else cq.Model
        model = make(train.formula, link=options.get("link", "logit"))
        engine = {"method": "nuts", "cores": 1, "progress": False} if "method" in options else {}
        fit = model.fit(train.data, seed=fit_rng, **engine)
        result = fit.quantiles(new.data, tau, target=chosen.target)
        joint = fit.quantiles(new.data[:25], tau, target=chosen.target, band="simultaneous")
        held = ((joint.lower <= truth) & (truth <= joint.upper)).all("tau").mean().item()
        rows += harness.score(result, truth, model=name, converged=fit.converged, simultaneous=held)
    return rows


def main() -> None:
    parser = harness.arguments(__doc__, data_sets=200)
    parser.add_argument("setting", choices=SETTINGS)
    options = parser.parse_args()
    cells = harness.cells(options, setting=[options.setting], n=SETTINGS[options.setting].sizes)
    results = harness.run(f"coverage_{options.setting}", one_data_set, cells, options)
    harness.report(results, ["model", "n"], ["coverage", "mae", "width"])
    joint = results.groupby(["model", "n"]).simultaneous.mean()
    print(f"\nsimultaneous bands, all four levels at once\n{joint.round(3).to_string()}")


if __name__ == "__main__":
    main()
