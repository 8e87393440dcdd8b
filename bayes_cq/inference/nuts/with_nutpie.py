"""Sample the compiled density with nutpie."""

from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_cq.inference.empirical_bayes import log_lam_axes
from bayes_cq.inference.nuts.density import Density
from bayes_cq.inference.search.mode import Mode
from bayes_cq.specification.sampling import Sampling
from bayes_cq.support.arrays import Array


def run(mode: Mode, sampling: Sampling, seed: int) -> tuple[Array, Array, Any]:
    """θ, λ and the sampler's statistics."""
    density, axes = Density(mode), log_lam_axes(mode)
    count, size = len(axes), len(mode.point.mean)

    def start(chain_seed: int) -> Array:
        rng = np.random.default_rng(chain_seed)
        log_lam = mode.point.log_lam + axes @ rng.uniform(-1, 1, count)
        return np.concatenate([log_lam, rng.standard_normal(size)])

    def expand(point: Array) -> dict[str, Array]:
        return {"theta": density.theta(point), "lam": np.exp(point[:count])}

    # Compile in this thread, where Ctrl-C can reach it.
    density(start(0))
    model = from_pyfunc(
        count + size,
        make_logp_fn=lambda: density,
        make_expand_fn=lambda *_: expand,
        expanded_dtypes=[np.dtype(float)] * 2,
        expanded_shapes=[(size,), (count,)],
        expanded_names=["theta", "lam"],
        make_initial_point_fn=start,
    )
    running = nutpie.sample(
        model,
        draws=sampling.draws,
        tune=sampling.tune,
        chains=sampling.chains,
        cores=sampling.cores,
        seed=seed,
        target_accept=sampling.target_accept,
        progress_bar=sampling.progress,
        save_warmup=False,
        # A blocking call would swallow Ctrl-C and hand back chains that are cut short.
        blocking=False,
    )
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    return (
        trace.posterior["theta"].to_numpy(),
        trace.posterior["lam"].to_numpy(),
        trace.sample_stats,
    )
