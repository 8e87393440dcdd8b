"""A simpler model that is nested in an exact fit guards its mode."""

from dataclasses import replace

from bayes_cq.inference.search.climb import climb
from bayes_cq.inference.search.mode import Mode

_PINNED, _ROUGHLY = 1e10, 1.0


def checked_against_pure_shifts(mode: Mode) -> Mode:
    """The same mode, with a problem if pure shifts reach a higher posterior under its prior."""
    design = mode.objective.design
    simpler = mode.objective.without_reml_terms()
    if mode.problems or not design.spread_slices or simpler is None:
        return mode
    pinned, (start, _) = mode.point.diagonal.copy(), simpler.start()
    for place in (*design.spread_slices.values(), *design.tail_slices.values()):
        pinned[place], start[place] = _PINNED, 0.0
    other = climb(simpler, simpler.expand(start), 1.0, pinned, _ROUGHLY, float("inf"))[0].theta
    heights = [
        objective.values(theta[None])[0] - mode.point.diagonal @ theta**2 / 2
        for objective, theta in ((mode.objective, mode.expansion.theta), (simpler, other))
    ]
    # REML's terms hold a sound fit a little below the top, by less than its degrees of freedom.
    if not heights[1] > heights[0] + mode.point.edf.sum():
        return mode
    problem = (
        "Empirical Bayes did not converge to the best fit: a model of pure shifts fits the data "
        'better, so the estimates and bands may be wrong. To settle that, set spread="none".'
    )
    return replace(mode, problems=(problem,))
