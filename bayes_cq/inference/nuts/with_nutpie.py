"""Sample the compiled density with nutpie."""

from collections.abc import Callable
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_cq.arrays import Array
from bayes_cq.inference.empirical_bayes import log_lam_axes
from bayes_cq.inference.mode import Mode
from bayes_cq.inference.nuts.kernels import LINK_CODES, log_density
from bayes_cq.inference.nuts.whitening import Whitening
from bayes_cq.inference.problem import Problem
from bayes_cq.inference.settings import Sampling

# A block's η stays in cache, and its rows fill whole vector registers.
_MOST_ROWS, _LANES = 128, 16


def _in_blocks(table: Array) -> Array:
    """Rows as (blocks, columns, rows). Rows of zeros, which have no power, fill the last."""
    blocks = -(-len(table) // _MOST_ROWS)
    padded = np.pad(table, [(0, -len(table) % (_LANES * blocks)), (0, 0)])
    return padded.reshape(blocks, -1, table.shape[1]).transpose(0, 2, 1)


def compiled_density(
    problem: Problem, mode: Mode, with_data: bool = True
) -> Callable[[Array], tuple[float, Array, Array]]:
    """`log_density` as a function of the point alone. θ is found sooner without the data."""
    likelihood, model, precision = problem.likelihood, problem.likelihood.model, problem.precision
    layout, column = [], 2
    for place, (width, y_size) in zip(model.slices[1:], model.shapes[1:], strict=True):
        layout += [(place.start + basis, y_size, column, width) for basis in range(y_size)]
        column += width
    powers, whitening = mode.rate * likelihood.weights, Whitening.at(mode)
    subjects = _in_blocks(np.column_stack([likelihood.first_below, powers, *likelihood.sides[1:]]))
    arguments: tuple[Any, ...] = (
        precision.hyper_forms,
        np.vstack([precision.penalties, precision.fixed]),
        whitening.informed,
        whitening.coupling,
        whitening.constants,
        subjects if with_data else subjects[:0],
        model.all_bases.T,
        np.array(layout, dtype=int).reshape(-1, 4),
    )
    # One memory layout for every argument means one compile for every model.
    arguments = tuple(np.require(argument, requirements=["C", "W"]) for argument in arguments)
    link = LINK_CODES[problem.design.link_name]
    return lambda point: log_density(point, *arguments, link)


def run(problem: Problem, mode: Mode, sampling: Sampling, seed: int) -> tuple[Array, Array, Any]:
    """θ, λ and the sampler's statistics."""
    density, axes = compiled_density(problem, mode), log_lam_axes(mode)
    unwhiten = compiled_density(problem, mode, with_data=False)
    count, size = len(axes), len(mode.point.mean)

    def start(chain_seed: int) -> Array:
        rng = np.random.default_rng(chain_seed)
        log_lam = mode.point.log_lam + axes @ rng.uniform(-1, 1, count)
        return np.concatenate([log_lam, rng.standard_normal(size)])

    def expand(point: Array) -> dict[str, Array]:
        return {"theta": unwhiten(point)[2], "lam": np.exp(point[:count])}

    # Compile in this thread, where Ctrl-C can reach it.
    density(start(0))
    model = from_pyfunc(
        count + size,
        make_logp_fn=lambda: lambda point: density(point)[:2],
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
