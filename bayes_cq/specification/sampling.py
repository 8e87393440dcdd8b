"""Which engine runs and how, checked before any slow import."""

from dataclasses import dataclass, field

from bayes_cq.support.arguments import check_choice, check_count, check_positive
from bayes_cq.support.errors import OptionError
from bayes_cq.support.progress import someone_is_watching

METHODS = ("eb", "nuts")
SAMPLERS = ("nutpie", "pymc")
# Far from a subject's own responses its curve is nearly free, until it would turn the CDF back.
# There the posterior has a wall, which only short steps can follow; they take twice as long.
_ACCEPTANCES = (0.95, 0.99)


@dataclass(frozen=True)
class Sampling:
    method: str = "eb"
    draws: int = 1000
    tune: int = 300
    chains: int = 4
    cores: int | None = None
    target_accept: float | None = None
    sampler: str = "nutpie"
    progress: bool = field(default_factory=someone_is_watching)

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_count("draws", self.draws, 20, 100_000)
        check_count("tune", self.tune, 20, 100_000)
        check_count("chains", self.chains, 1, 64)
        if self.cores is not None:
            check_count("cores", self.cores, 1, 1024)
        if check_positive("target_accept", self.acceptances[0]) >= 1:
            raise OptionError(f"target_accept must be below 1; got {self.target_accept}.")
        check_choice("sampler", self.sampler, SAMPLERS)

    @property
    def acceptances(self) -> tuple[float, ...]:
        """The targets to try, until a run has no divergence."""
        return _ACCEPTANCES if self.target_accept is None else (self.target_accept,)
