"""`Prior`: which hyperprior each λ has, and the prior of the unpenalised directions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from bayes_cq.specification.effect_prior import checked_effects
from bayes_cq.specification.hyperpriors import HalfStudentT, Hyperprior
from bayes_cq.support.arguments import check_positive
from bayes_cq.support.errors import OptionError
from bayes_cq.support.records import stored

# A change d in log σ moves a logit u by u · d, and a typical |u| is 2 or 3. That alone narrows the
# shape's and the spread's hyperpriors. The rest is what keeps a pure shift, in 100 or 200 subjects,
# about as well estimated as by the additive model: each term has a spread, and there is one shape.
_ALONG_Y, _SPREAD, _SHAPE = 0.6, 0.15, 0.3
# That of a side whose effect is unclear. `search.clear_tails` widens the others.
_TAILS = 0.1
# A term with tails needs far less variation along y, which would only stand in for them badly.
_ALONG_Y_BESIDE_TAILS = 0.15


@stored("prior")
@dataclass(frozen=True, repr=False)
class Prior:
    """The prior of a model's coefficients.

    Each penalty is scaled so that σ = λ^(−1/2) is the root mean square, on the logit scale and
    over the training rows and the grid, of the part of the term that the penalty acts on.

    Parameters
    ----------
    hyperprior : HalfStudentT, Exponential, Gamma or None
        The prior of every λ. None is flat in log λ. Several parts of the model can explain the same
        things, so each gets a narrower form of it: σ times 0.15 for the spread, 0.1 for each tail,
        0.3 for the shape, and 0.6 for an effect's variation along y (0.15 if it has tails). A side
        on which a named term has a clear effect gets a wider one, unless ``terms`` names that term.
    terms : mapping, optional
        Hyperpriors for single terms, by label, in place of ``hyperprior``. Each reaches all of its
        term, a plain slope too.
    unpenalized_scale : float or None
        The prior standard deviation, on the logit scale, of each direction that no penalty
        reaches, for covariates of unit spread. None is flat.
    select : bool
        Whether whole terms may shrink to zero. Each term but the intercept and those in ``terms``
        gets a λ for its unpenalised directions too, and all of its σ get a half-Cauchy prior far
        below what the data can resolve: a horseshoe, which strong effects escape.
    shrink : "auto" or bool
        Whether unclear plain effects, such as a slope, are drawn toward zero; clear ones are left.
        "auto" does that only to the terms that ``.`` brings, so a term that you name is estimated
        at full size. True suits forecasts. A flat prior never shrinks.
    spread, shape : hyperprior, optional
        In place of those narrowed ones. For the spread, σ is a term's root-mean-square effect on
        the log of the spread. For the shape it is about the relative change in the link's slope.
    effects : mapping, optional
        By covariate, a `Normal` for its effect on the median, in the response's units: that of one
        unit of a number, or of a whole curve. For a category, a mapping from levels to their
        effects against the first level.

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
    shrink: Literal["auto"] | bool = field(default="auto", kw_only=True)
    spread: Hyperprior | None = field(default=None, kw_only=True)
    shape: Hyperprior | None = field(default=None, kw_only=True)
    effects: Mapping[str, Any] = field(default_factory=dict, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Mapping):
            raise OptionError("terms must map term labels to hyperpriors, as in {'x': cq.Gamma()}.")
        object.__setattr__(self, "terms", dict(self.terms))
        object.__setattr__(self, "effects", checked_effects(self.effects))
        shared = [h for h in (self.hyperprior, self.spread, self.shape) if h is not None]
        for hyperprior in [*shared, *self.terms.values()]:
            if not isinstance(hyperprior, Hyperprior):
                raise OptionError(
                    "A hyperprior must be cq.HalfStudentT(...), cq.Exponential(...) or "
                    f"cq.Gamma(...); got {hyperprior!r}."
                )
        if not isinstance(self.select, bool):
            raise OptionError(f"select must be True or False; got {self.select!r}.")
        if not (isinstance(self.shrink, bool | str) and self.shrink in (True, False, "auto")):
            raise OptionError(f'shrink must be True or False, or "auto"; got {self.shrink!r}.')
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
        optional = [name for name in ("spread", "shape", "effects") if getattr(self, name)]
        optional += ["shrink"] * (self.shrink != "auto")
        names = ["hyperprior", "terms", "unpenalized_scale", "select", *optional]
        return f"Prior({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def _along_y(self, label: str, share: float, has_tails: bool) -> Hyperprior | None:
        """For a term's variation along y. ``share`` narrows it further, unless it was named."""
        factor = _ALONG_Y_BESIDE_TAILS if has_tails else _ALONG_Y
        shared = self.hyperprior and self.hyperprior._narrowed(factor * share)
        return self.terms.get(label, shared)

    def _of_spread(self, label: str = "", share: float = 1.0) -> Hyperprior:
        return self.spread or self._of_form(label, _SPREAD, share)

    def _of_tails(self, label: str = "", share: float = 1.0) -> Hyperprior:
        return self._of_form(label, _TAILS, share)

    def _of_form(self, label: str, factor: float, share: float) -> Hyperprior:
        # A flat prior would let the spread close in on single subjects.
        shared = self.terms.get(label, self.hyperprior) or HalfStudentT()
        return shared._narrowed(factor * (1.0 if label in self.terms else share))

    def _of_shape(self) -> Hyperprior:
        return self.shape or (self.hyperprior or HalfStudentT())._narrowed(_SHAPE)

    @property
    def _is_flat(self) -> bool:
        return self.hyperprior is None or self.unpenalized_scale is None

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
