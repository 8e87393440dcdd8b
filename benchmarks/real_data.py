"""Five-fold pinball loss on three real data sets, and the cost of ``sff`` beside ``ff``."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_cq as cq
from benchmarks import datasets
from benchmarks.speed import median_seconds

TAU = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
BIKE_LINEAR = "casual ~ workingday + yr + hum + ff(temp)"
BIKE_SMOOTH = "casual ~ workingday + yr + s(hum) + sff(temp)"


def pinball_loss(model: cq.Model, data: pd.DataFrame) -> float:
    """Folds are the row number modulo 5."""
    fold, losses = np.arange(len(data)) % 5, []
    response = data[model.formula.split("~")[0].strip()].to_numpy()[:, None]
    for held in (fold == number for number in range(5)):
        fit = model.fit(data[~held], seed=0, draws=20)
        error = response[held] - fit.quantiles(data[held], TAU).estimate.to_numpy()
        losses.append(np.maximum(TAU * error, (TAU - 1) * error))
    return float(np.vstack(losses).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bike", type=Path, help="UCI's hourly Capital Bikeshare table")
    bike, electricity = datasets.bike(parser.parse_args().bike), datasets.electricity()
    warnings.simplefilter("ignore", cq.ExtrapolationWarning)
    for data, formula in [
        (bike, BIKE_LINEAR),
        (bike, BIKE_SMOOTH),
        (electricity, "demand ~ workday + ff(temp)"),
        (electricity, "demand ~ workday + sff(temp)"),
        (datasets.meats(), "fat ~ ff(absorbance)"),
    ]:
        print(f"{formula:48}{pinball_loss(cq.Model(formula), data):.4g}")
    linear, smooth = (
        median_seconds(lambda formula=formula: cq.Model(formula).fit(bike, seed=0))
        for formula in (BIKE_LINEAR, BIKE_SMOOTH)
    )
    print(f"bike: ff {linear:.2f} s, sff {smooth:.2f} s, ratio {smooth / linear:.1f}")


if __name__ == "__main__":
    main()
