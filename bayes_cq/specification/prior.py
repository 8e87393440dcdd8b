"""`Prior`: which hyperprior each λ has, and the prior of the unpenalised directions."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bayes_cq.specification.hyperpriors import HalfStudentT, Hyperprior
from bayes_cq.support.arguments import check_positive
from bayes_cq.support.errors import OptionError
from bayes_cq.support.records import stored


@stored("prior")
@dataclass(frozen=True)
class Prior:
    """The prior of a model's coefficients.

    Each penalty is scaled so that σ = λ^(−1/2) is the root mean square, on the logit scale and
    over the training rows and the grid, of the part of the term that the penalty acts on.

    Parameters
    ----------
    hyperprior : HalfStudentT, Exponential, Gamma or None
        The prior of every λ. None is flat in log λ.
    terms : mapping, optional
        Hyperpriors for single terms, by label, in place of ``hyperprior``.
    unpenalized_scale : float or None
        The prior standard deviation, on the logit scale, of each direction that no penalty
        reaches, for covariates of unit spread. None is flat.
    select : bool
        Whether whole terms may shrink to zero. Each term but the intercept and those in ``terms``
        gets a λ for its unpenalised directions too, and all of its σ get a half-Cauchy prior far
        below what the data can resolve: a horseshoe, which strong effects escape.

    Examples
    --------
    >>> prior = cq.Prior(terms={"ff(temp)": cq.Exponential(scale=1.0)})
    >>> prior.hyperprior
    HalfStudentT(scale=0.5, df=1.0)
    """

    hyperprior: Hyperprior | None = field(default_factory=HalfStudentT)
    terms: Mapping[str, Hyperprior] = field(default_factory=dict, kw_only=True, hash=False)
    unpenalized_scale: float | None = field(default=100.0, kw_only=True)
    select: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Mapping):
            raise OptionError("terms must map term labels to hyperpriors, as in {'x': cq.Gamma()}.")
        object.__setattr__(self, "terms", dict(self.terms))
        shared = [] if self.hyperprior is None else [self.hyperprior]
        for hyperprior in [*shared, *self.terms.values()]:
            if not isinstance(hyperprior, Hyperprior):
                raise OptionError(
                    "A hyperprior must be cq.HalfStudentT(...), cq.Exponential(...) or "
                    f"cq.Gamma(...); got {hyperprior!r}."
                )
        if not isinstance(self.select, bool):
            raise OptionError(f"select must be True or False; got {self.select!r}.")
        if self.unpenalized_scale is not None:
            scale = check_positive("unpenalized_scale", self.unpenalized_scale)
            object.__setattr__(self, "unpenalized_scale", scale)

    @classmethod
    def flat(cls) -> "Prior":
        """No hyperprior and flat unpenalised directions, which makes empirical Bayes REML.

        Examples
        --------
        >>> cq.Prior.flat()
        Prior(hyperprior=None, terms={}, unpenalized_scale=None, select=False)
        """
        return cls(None, unpenalized_scale=None)

    def _require_proper(self, purpose: str) -> None:
        if self.hyperprior is None or self.unpenalized_scale is None:
            raise flat_prior_error(purpose)


def flat_prior_error(purpose: str) -> OptionError:
    return OptionError(
        f"{purpose} needs a proper prior, and this one is flat. A flat prior cannot be "
        "drawn from, and its posterior can be improper too: the likelihood levels off as "
        "λ grows, and as a coefficient grows under separation. Use cq.Prior(), or set "
        "both hyperprior and unpenalized_scale."
    )
