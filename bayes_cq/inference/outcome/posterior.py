"""What every engine returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_cq.inference.outcome.group_effects import GroupEffects
from bayes_cq.inference.outcome.recalibration import Recalibration
from bayes_cq.support.arrays import Array, even_places
from bayes_cq.support.records import stored

_KEPT_DRAWS = 200


@stored("step")
@dataclass(frozen=True, eq=False)
class Step:
    """Something that was done to the draws, and the estimate and a few draws before it."""

    name: str
    thetas: Array

    @staticmethod
    def chosen(draws: int) -> Array:
        return even_places(draws, _KEPT_DRAWS)

    @classmethod
    def before(cls, name: str, thetas: Array) -> "Step":
        return cls(name, thetas[np.append(0, 1 + cls.chosen(len(thetas) - 1))])


@stored("posterior")
@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of the coefficients and of λ, as (chain, draw, ·), and their point estimates."""

    method: str
    theta: Array
    lam: Array
    theta_estimate: Array
    lam_estimate: Array
    #: Each coefficient's effective degrees of freedom.
    edf: Array
    learning_rate: float
    #: The sandwich adjustment of the draws about the estimate; None with a fixed rate.
    adjustment: Array | None = None
    #: What went wrong with convergence, in words; empty if nothing did.
    problems: tuple[str, ...] = ()
    #: The sampler's statistics by (chain, draw).
    sample_stats: Mapping[str, Array] = field(default_factory=dict)
    #: R-hat and effective sample sizes, of each coefficient and then of each λ.
    diagnostics: Mapping[str, Array] = field(default_factory=dict)
    #: Each subject's learning rate over ``learning_rate``; None if all share that.
    relative_rates: Array | None = None
    #: For a fixed rate, about the one that would have been learned.
    supported_rate: float | None = None
    #: The effects that the exact likelihood integrated out. Their λ are the last of ``lam``.
    groups: GroupEffects | None = None
    #: The share of empirical Bayes's draws that the likelihood itself still all but rules out.
    rejected: float = field(default=0.0, metadata={"stored_as": "doubtful"})
    #: The draws behind the bands, as ``theta``, if they are not those.
    reported: Array | None = None
    #: Likewise of λ, whose last entries are the groups' and move with θ.
    reported_lam: Array | None = None
    #: The engine's estimate, where ``theta_estimate`` has been moved from it.
    unmoved: Array | None = None
    #: For imputed copies in format 4, rows whose cross product is the covariance of θ between them.
    between: Array | None = None
    #: How many transitions diverged in a first run of NUTS, which was dropped and repeated.
    dropped_divergences: int = 0
    steps: tuple[Step, ...] = ()
    recalibration: Recalibration | None = None
    #: What a user's own PyMC model added to each training row's η, as (chain, draw, row).
    shift: Array | None = None

    @property
    def draws(self) -> Array:
        """The calibrated draws of the coefficients that all bands come from, (draws, size)."""
        found = self.theta if self.reported is None else self.reported
        return found.reshape(-1, found.shape[-1])

    @property
    def own_estimate(self) -> Array:
        return self.theta_estimate if self.unmoved is None else self.unmoved

    def moved_to(self, thetas: Array) -> "Posterior":
        """With another `with_estimate`. What the engine drew is kept."""
        unmoved = None if np.array_equal(thetas[0], self.own_estimate) else self.own_estimate
        reported = thetas[1:].reshape(self.theta.shape)
        return replace(self, theta_estimate=thetas[0], reported=reported, unmoved=unmoved)

    @property
    def with_estimate(self) -> Array:
        """The estimate, and then the draws."""
        return np.vstack([self.theta_estimate, self.draws])

    def with_group_scales(self, thetas: Array, lams: Array) -> Array:
        """θ followed by the groups' ω, as the exact likelihood takes it."""
        count = 0 if self.groups is None else self.groups.mean.shape[1]
        return np.concatenate([thetas, -np.log(lams[..., lams.shape[-1] - count :]) / 2], axis=-1)

    @property
    def lam_with_estimate(self) -> Array:
        lam = self.lam if self.reported_lam is None else self.reported_lam
        return np.vstack([self.lam_estimate, lam.reshape(-1, lam.shape[-1])])

    def group_draws(self, groups: Array) -> Array:
        assert self.groups is not None
        return self.groups.draws(
            groups, self.with_group_scales(self.with_estimate, self.lam_with_estimate)
        )
