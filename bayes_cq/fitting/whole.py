"""From checked training rows to a fit, by either engine. Refits start here too."""

from collections.abc import Sequence

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.fitting.steps import finished
from bayes_cq.inference.empirical_bayes import draw_posterior
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.pipeline import numerics, solve, solve_copy
from bayes_cq.plan.choices import AS_PLANNED, Departure
from bayes_cq.specification.sampling import Sampling
from bayes_cq.specification.specification import Specification
from bayes_cq.support.progress import stage, waiting


def fitted(
    specification: Specification,
    data: Observations,
    sampling: Sampling,
    rng: np.random.Generator,
    departure: Departure = AS_PLANNED,
    copies: Sequence[Observations] = (),
    near: FitState | None = None,
) -> FitState:
    """``copies`` are further imputations of ``data``, and ``near`` a fit to start from."""
    if sampling.method == "nuts":
        specification.prior._require_proper("NUTS")
    with numerics():
        draws = sampling.draws * (sampling.chains if sampling.method == "nuts" else 1)
        with waiting("Fitting", sampling.progress):
            modes = [solve(specification, data, departure, draws, near)]
            modes += [solve_copy(modes[0], specification, copy) for copy in copies]
            stage("drawing")
            if sampling.method == "eb":
                shares = np.diff(np.linspace(0, max(draws, len(modes)), len(modes) + 1).astype(int))
                drawn = [draw_posterior(*pair, rng) for pair in zip(modes, shares, strict=True)]
        if sampling.method == "nuts":
            from bayes_cq.inference.nuts.engine import sample_posterior

            drawn = [sample_posterior(mode, sampling, rng) for mode in modes]
        return finished(list(zip(modes, drawn, strict=True)), specification.prior.effects)
