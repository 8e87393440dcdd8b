"""`Normal`: what was known of an effect before the study, in the response's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from bayes_cq.support.arguments import check_positive
from bayes_cq.support.errors import OptionError
from bayes_cq.support.records import stored


@stored("normal")
@dataclass(frozen=True)
class Normal:
    """A normal prior for an effect on the median, for ``Prior(effects=)``.

    Parameters
    ----------
    mean, sd : float
        In the response's units, for one unit of the covariate.

    Examples
    --------
    >>> cq.Prior(effects={"young": cq.Normal(-0.6, 0.2)}).effects["young"].sd
    0.2
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        if not isinstance(self.mean, Real) or not math.isfinite(self.mean):
            raise OptionError(f"mean must be a finite number; got {self.mean!r}.")
        object.__setattr__(self, "mean", float(self.mean))
        object.__setattr__(self, "sd", check_positive("sd", self.sd))


def checked_effects(effects: Any) -> dict[str, Normal | dict[Any, Normal]]:
    def is_sound(entry: Any) -> bool:
        each = list(entry.values()) if isinstance(entry, Mapping) else [entry]
        return bool(each) and all(isinstance(prior, Normal) for prior in each)

    if not isinstance(effects, Mapping) or not all(map(is_sound, effects.values())):
        raise OptionError(
            "effects must map covariates to priors, as in {'x': cq.Normal(0.3, 0.1)}; for a "
            "category, as in {'arm': {'treated': cq.Normal(0.3, 0.1)}}."
        )
    return {
        name: {str(k): v for k, v in entry.items()} if isinstance(entry, Mapping) else entry
        for name, entry in effects.items()
    }
