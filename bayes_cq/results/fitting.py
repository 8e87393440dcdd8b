"""A whole fit: an engine's draws, with any priors on effects joined to them."""

from collections.abc import Sequence

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.pipeline import fit_observations
from bayes_cq.plan.choices import Departure
from bayes_cq.results.quantiles.effect_priors import stated, with_effect_priors
from bayes_cq.specification.sampling import Sampling
from bayes_cq.specification.specification import Specification
from bayes_cq.support.threads import one_blas_thread


def fitted(
    specification: Specification,
    data: Observations,
    sampling: Sampling,
    rng: np.random.Generator,
    departure: Departure | None = None,
    copies: Sequence[Observations] = (),
    near: FitState | None = None,
) -> FitState:
    """``copies`` are further imputations of ``data``, and ``near`` a fit to start from."""
    departure = departure or Departure()
    state = fit_observations(specification, data, sampling, rng, departure, copies, near)
    with one_blas_thread():
        return with_effect_priors(state, dict(stated(state, specification.prior.effects)))
