"""Methods that regress the threshold indicators and invert the fitted CDF."""

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import expit

import bayes_cq as cq
from bayes_cq.data.new_rows import read_new
from bayes_cq.data.row_options import RowOptions
from bayes_cq.data.training import read_training
from bayes_cq.design.build import build_design
from bayes_cq.design.precision import build_precision
from bayes_cq.plan.choices import Departure
from bayes_cq.plan.plan import make_plan
from bayes_cq.support.arrays import Array
from benchmarks.methods.features import features

# Keeps a separated logistic regression finite, as a GLM's limit on iterations does.
_RIDGE = 1e-6


def thresholds(train: pd.DataFrame) -> tuple[Array, Array]:
    grid = np.linspace(train.y.min(), train.y.max(), 100)
    return grid, (train.y.to_numpy()[:, None] <= grid).astype(float)


def invert(cdf: Array, grid: Array, tau: Array) -> Array:
    """inf{y : F(y) ≥ τ} among the thresholds, after isotonic regression."""
    fits = np.array([isotonic_regression(row).x for row in cdf])
    return grid[np.minimum(np.sum(fits[:, None] < tau[:, None], axis=2), len(grid) - 1)]


def separate_logits(design: Array, below: Array, roughness: Array) -> Array:
    """A logistic regression at each threshold, each with its own λ by Fellner-Schall steps."""
    size, identity = design.shape[1], np.eye(design.shape[1])
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    beta = np.zeros((below.shape[1], size))
    lam = np.full((below.shape[1], 1), 1 / max(roughness.max(), 1.0))
    for _ in range(40):
        cdf, precision = expit(design @ beta.T), lam * roughness + _RIDGE
        information = ((cdf * (1 - cdf)).T @ products).reshape(-1, size, size)
        covariance = np.linalg.inv(information + precision[:, None] * identity)
        step = np.einsum("lij,lj->li", covariance, (below - cdf).T @ design - precision * beta)
        # No step may move the predictor by more than 10 anywhere.
        beta += step / np.maximum(np.abs(step @ design.T).max(axis=1, keepdims=True) / 10, 1)
        if roughness.any():
            used = (1 - precision * np.einsum("lii->li", covariance)) @ (roughness > 0)
            wanted = np.maximum(used, 1e-12) / np.maximum(beta**2 @ roughness, 1e-12)
            lam = np.clip(wanted[:, None], np.maximum(lam / 10, 1e-10), np.minimum(lam * 10, 1e8))
    return beta


def _at_each_threshold(train: pd.DataFrame, columns: Array, roughness: Array, tau: Array) -> Array:
    grid, below = thresholds(train)
    beta = separate_logits(columns[: len(train)], below, roughness)
    return invert(expit(columns[len(train) :] @ beta.T), grid, tau)


def pointwise_qr(train: pd.DataFrame, new: pd.DataFrame, tau: Array) -> Array:
    """A penalised functional logistic regression at each threshold."""
    found = features(train, new)
    columns, roughness = found.curve_spline(10) if found.curves.size else (found.curves, [])
    roughness = np.concatenate([np.zeros(1 + found.scalar.shape[1]), roughness])
    return _at_each_threshold(train, found.with_intercept(columns), roughness, tau)


def pointwise_qr_nonlinear(train: pd.DataFrame, new: pd.DataFrame, tau: Array) -> Array:
    return _at_each_threshold(train, *features(train, new).scalar_spline(10), tau)


def mod_cm(train: pd.DataFrame, new: pd.DataFrame, tau: Array) -> Array:
    """A logistic GLM on the scalars and FPC scores at each threshold."""
    found = features(train, new)
    columns = found.with_intercept(found.scores)
    return _at_each_threshold(train, columns, np.zeros(columns.shape[1]), tau)


def joint_qr(train: pd.DataFrame, new: pd.DataFrame, tau: Array, formula: str) -> Array:
    """`Model.paper`, inverted as the paper does it: at the thresholds, and never beyond them."""
    fit = cq.Model.paper(formula).fit(train, draws=20)
    return invert(fit.cdf(new, monotone=None).estimate.to_numpy(), fit.grid, tau)


def joint_qr_gaussian(train: pd.DataFrame, new: pd.DataFrame, tau: Array, formula: str) -> Array:
    """The paper's joint model with a Gaussian likelihood on the indicators, by REML."""
    model = cq.Model.paper(formula)
    data = read_training(model._parsed, train, RowOptions())
    plan = make_plan(model._specification, data, Departure())
    design, sides = build_design(model._specification, data, plan)
    precision = build_precision(design, sides, data.weights, model.prior, plan.shrinkage)
    arrays, (grid, below) = design.array_model, thresholds(train)
    gram, cross = arrays.gram(sides, np.ones_like(below)), arrays.transposed(sides, below)
    lam, variance = np.ones(len(precision.names)), below.var()
    for _ in range(50):
        diagonal = precision.diagonal(np.log(lam))
        covariance = np.linalg.inv(gram / variance + np.diag(diagonal))
        theta = covariance @ cross / variance
        residual = below.sum() - 2 * theta @ cross + theta @ gram @ theta
        variance = residual / (below.size - np.sum(covariance * gram) / variance)
        used = precision.penalties @ (1 / diagonal - covariance.diagonal())
        lam = np.clip(lam * np.clip(used / (precision.penalties @ theta**2), 0.1, 10), 1e-8, 1e10)
    cdf = arrays.predictor(design.sides(design.recover(read_new(data, new, None))), theta)
    return invert(cdf, grid, tau)
