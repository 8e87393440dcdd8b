"""Which objective a design has. A new one is added here."""

from typing import cast

from bayes_cq.design.design import Design
from bayes_cq.inference.objectives.base import Objective
from bayes_cq.inference.objectives.exact import ExactObjective
from bayes_cq.inference.objectives.indicators import IndicatorObjective
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.specification.prior import Prior


def objective_class(design: Design) -> type[Objective]:
    return ExactObjective if design.exact else IndicatorObjective


def objective_of_fit(state: FitState) -> Objective:
    design, data = state.design, state.data
    sides = predictor_of(design).sides(design.recover(data.covariates))
    return objective_class(design).of(design, data, sides, Prior.flat()).restored(state.posterior)


def groups_of_fit(state: FitState) -> ExactObjective:
    """For the questions that only a fit with integrated groups is asked."""
    return cast(ExactObjective, objective_of_fit(state))
