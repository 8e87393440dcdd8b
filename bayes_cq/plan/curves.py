"""Choose how each curve is recovered, and whether its effect is rough or smooth."""

from collections.abc import Mapping

from bayes_cq.data.curves.gaussian import CurveModel, interpolate
from bayes_cq.data.curves.recovery import learn_recovery, working_grid
from bayes_cq.data.observations import Observations
from bayes_cq.plan.choices import AS_ASKED, Choice
from bayes_cq.specification.formula import FactorSpec, Formula
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError
from bayes_cq.terms.rough_functional import RoughFunctional

# With fewer readings than the first, the usual spline can follow nearly all that they show. The
# second leaves room for a smoothed curvature.
_LEAST_POINTS, _LEAST_POINTS_IF_ASKED = 50, 12
# The choice is close while the other's chance is above this.
_CLOSE = 0.05


def plan_curves(
    formula: Formula, data: Observations, response: Array, forced: Mapping[str, str]
) -> tuple[dict[str, CurveModel], dict[str, RoughFunctional], list[Choice]]:
    """Each curve's recovery, the factors of the rough effects, and the choices."""
    models, rough, choices = {}, {}, []
    plain = {t.factors[0].name: t.factors[0] for t in formula.terms if t.may_be_rough}
    for name, curves in data.covariates.curves.items():
        options, title = formula.recovery_options(name), f"effect of {name}"
        reason = AS_ASKED if options.get("smooth", "auto") != "auto" or "pve" in options else ""
        if name in plain:
            asked = forced.get(title, plain[name].options.get("effect", "auto"))
            smoothed = bool(reason) and options.get("smooth") != "none"
            factor, choice = _choose_effect(title, plain[name], asked, smoothed, data, response)
            choices.append(choice)
            if factor:
                rough[name] = factor
                if not reason:
                    options, reason = {"smooth": "none"}, "Smoothing would erase a rough effect."
        if name in data.windows and not reason:
            options, reason = {"smooth": "none"}, "A log's ups and downs are real, and not noise."
        models[name] = learn_recovery(name, curves, data.weights, **options)
        choices.append(_recovery_choice(name, models[name], reason))
    return models, rough, choices


def _choose_effect(
    title: str, spec: FactorSpec, asked: str, smoothed: bool, data: Observations, response: Array
) -> tuple[RoughFunctional | None, Choice]:
    name, argument = spec.name, f"ff({spec.name}, effect=)"
    curves = data.covariates.curves[name]
    grid, reason = working_grid(name, curves), ""
    if asked == "smooth":
        reason = AS_ASKED
    elif asked == "auto" and smoothed:
        reason = "The curves are smoothed, as was asked for."
    elif asked == "auto" and (len(grid) < _LEAST_POINTS or curves.grid.ndim > 1):
        reason = f"The curves have fewer than {_LEAST_POINTS} times in common."
    if reason:
        return None, Choice(title, "smooth", reason, argument)

    found = None
    if len(grid) >= _LEAST_POINTS_IF_ASKED:
        whole = interpolate(curves, grid)
        found = RoughFunctional.learn(name, grid, whole, data, response, asked == "rough")
    if asked == "rough":
        if found is None or found[0] is None:
            raise DataError(
                f"A rough effect of {name!r} needs {_LEAST_POINTS_IF_ASKED} readings a curve, and "
                'ten more subjects than covariates. Use effect="smooth".'
            )
        return found[0], Choice(title, "rough", f"{AS_ASKED} {found[0].lies}", argument, True)
    if found is None:
        return None, Choice(title, "smooth", "Too few subjects could show more.", argument)
    factor, chance = found
    value, other = ("rough", "smooth") if factor else ("smooth", "rough")
    reason = f"A quick normal model gives a rough effect a chance of {chance:.0%}."
    reason += f" {factor.lies}" if factor else ""
    close = _CLOSE < chance < 1 - _CLOSE
    return factor, Choice(title, value, reason, argument, bool(factor), other if close else None)


def _recovery_choice(name: str, model: CurveModel, reason: str) -> Choice:
    if model.keeps_readings:
        value, found = "as read", "Their noise is under 1% of their variance, or cannot be told."
    else:
        value, found = "smoothed", "Their noise is over 1% of their variance."
    return Choice(f"curves {name}", value, reason or found, f"ff({name}, smooth=)")
