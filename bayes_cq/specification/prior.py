"""`Prior`: which hyperprior each λ has, and the prior of the unpenalised directions."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bayes_cq.specification.hyperpriors import HalfStudentT, Hyperprior
from bayes_cq.support.arguments import check_positive
from bayes_cq.support.errors import OptionError
from bayes_cq.support.records import stored

# A change d in log σ moves a logit u by u · d, and a typical |u| is 2 or 3. That alone narrows the
# shape's and the spread's hyperpriors. The rest is what keeps a pure shift, in 100 or 200 subjects,
# about as well estimated as by the additive model: each term has a spread, and there is one shape.
_ALONG_Y, _SPREAD, _SHAPE = 0.6, 0.15, 0.3


@stored("prior")
@dataclass(frozen=True, repr=False)
class Prior:
    """The prior of a model's coefficients.

    Each penalty is scaled so that σ = λ^(−1/2) is the root mean square, on the logit scale and
    over the training rows and the grid, of the part of the term that the penalty acts on.

    Parameters
    ----------
    hyperprior : HalfStudentT, Exponential, Gamma or None
        The prior of every λ. None is flat in log λ. Three parts of the model can explain the same
        things, so each gets a narrower form of it:
        σ times 0.6 for an effect's variation along y, 0.15 for the spread and 0.3 for the shape.
    terms : mapping, optional
        Hyperpriors for single terms, by label, in place of ``hyperprior``.
    unpenalized_scale : float or None
        The prior standard deviation, on the logit scale, of each direction that no penalty
        reaches, for covariates of unit spread. None is flat.
    select : bool
        Whether whole terms may shrink to zero. Each term but the intercept and those in ``terms``
        gets a λ for its unpenalised directions too, and all of its σ get a half-Cauchy prior far
        below what the data can resolve: a horseshoe, which strong effects escape.
    shrink : bool
        Whether what no penalty reaches in a term, such as a plain slope, gets a λ of its own. That
        draws unclear effects toward zero, and leaves clear ones. A flat prior never shrinks.
    spread, shape : hyperprior, optional
        In place of those narrowed ones. For the spread, σ is a term's root-mean-square effect on
        the log of the spread. For the shape it is about the relative change in the link's slope.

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
    shrink: bool = field(default=True, kw_only=True)
    spread: Hyperprior | None = field(default=None, kw_only=True)
    shape: Hyperprior | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Mapping):
            raise OptionError("terms must map term labels to hyperpriors, as in {'x': cq.Gamma()}.")
        object.__setattr__(self, "terms", dict(self.terms))
        shared = [h for h in (self.hyperprior, self.spread, self.shape) if h is not None]
        for hyperprior in [*shared, *self.terms.values()]:
            if not isinstance(hyperprior, Hyperprior):
                raise OptionError(
                    "A hyperprior must be cq.HalfStudentT(...), cq.Exponential(...) or "
                    f"cq.Gamma(...); got {hyperprior!r}."
                )
        for name in ("select", "shrink"):
            if not isinstance(value := getattr(self, name), bool):
                raise OptionError(f"{name} must be True or False; got {value!r}.")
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

    def __repr__(self) -> str:
        optional = [name for name in ("spread", "shape") if getattr(self, name)]
        optional += ["shrink"] * (not self.shrink)
        names = ["hyperprior", "terms", "unpenalized_scale", "select", *optional]
        return f"Prior({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def _along_y(self, label: str, share: float) -> Hyperprior | None:
        """For a term's variation along y. ``share`` narrows it further, unless it was named."""
        shared = self.hyperprior and self.hyperprior._narrowed(_ALONG_Y * share)
        return self.terms.get(label, shared)

    def _of_spread(self, label: str = "", share: float = 1.0) -> Hyperprior:
        # A flat prior would let the spread close in on single subjects.
        shared = self.terms.get(label, self.hyperprior) or HalfStudentT()
        return self.spread or shared._narrowed(_SPREAD * (1.0 if label in self.terms else share))

    def _of_shape(self) -> Hyperprior:
        return self.shape or (self.hyperprior or HalfStudentT())._narrowed(_SHAPE)

    @property
    def _is_flat(self) -> bool:
        return self.hyperprior is None or self.unpenalized_scale is None

    @property
    def _shrinks(self) -> bool:
        return self.shrink and not self._is_flat

    def _require_proper(self, purpose: str) -> None:
        if self._is_flat:
            raise flat_prior_error(purpose)


def flat_prior_error(purpose: str) -> OptionError:
    return OptionError(
        f"{purpose} needs a proper prior, and this one is flat. A flat prior cannot be "
        "drawn from, and its posterior can be improper too: the likelihood levels off as "
        "λ grows, and as a coefficient grows under separation. Use cq.Prior(), or set "
        "both hyperprior and unpenalized_scale."
    )
