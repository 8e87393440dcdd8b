"""The settings of a NUTS run, checked before PyMC is imported."""

import sys
from dataclasses import dataclass, field

from bayes_cq.errors import OptionError, check_choice, check_count, check_positive

SAMPLERS = ("nutpie", "pymc")


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@dataclass(frozen=True)
class Sampling:
    draws: int = 1000
    tune: int = 300
    chains: int = 4
    cores: int | None = None
    target_accept: float = 0.9
    sampler: str = "nutpie"
    progress: bool = field(default_factory=_someone_is_watching)

    def __post_init__(self) -> None:
        check_count("tune", self.tune, 20, 100_000)
        check_count("chains", self.chains, 1, 64)
        if self.cores is not None:
            check_count("cores", self.cores, 1, 1024)
        if check_positive("target_accept", self.target_accept) >= 1:
            raise OptionError(f"target_accept must be below 1; got {self.target_accept}.")
        check_choice("sampler", self.sampler, SAMPLERS)
