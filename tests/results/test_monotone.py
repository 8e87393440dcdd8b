import numpy as np
import pytest
from scipy.optimize import isotonic_regression
from scipy.special import expit, logit

from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.predictors.curve_draws import Adjustment, CurveDraws
from bayes_cq.results.bands import rank_band
from bayes_cq.results.curves.monotone import invert_chunk, written
from bayes_cq.specification.links import LINKS

GRID, LINK = np.linspace(-5, 5, 40), LINKS["logit"]


def invert(curves, tau, thresholds, link):
    return invert_chunk(CurveDraws.of_curves(curves), tau, thresholds, link)[0].T


@pytest.fixture
def wiggly():
    rng = np.random.default_rng(0)
    return GRID + rng.normal(size=(500, 1)) * np.sin(GRID * rng.uniform(0, 3, (500, 1)))


def test_isotonic_matches_scipy_curve_by_curve(wiggly):
    expected = [isotonic_regression(expit(curve)).x for curve in wiggly]
    found = written(CurveDraws.of_curves(wiggly), Thresholds(GRID), LINK, "isotonic").curves
    np.testing.assert_allclose(expit(found), expected, atol=1e-12)


def test_inversion_matches_interpolation_of_the_isotonic_fit(wiggly):
    tau = np.array([0.2, 0.47, 0.6])
    fits = [logit(isotonic_regression(expit(curve)).x) for curve in wiggly]
    expected = [np.interp(logit(tau), fit, GRID) for fit in fits]
    np.testing.assert_allclose(invert(wiggly, tau, Thresholds(GRID), LINK), expected, atol=1e-9)


def test_a_logistic_cdf_is_inverted_exactly_between_and_beyond_the_thresholds():
    tau = np.array([1e-5, 0.013, 0.5, 0.77, 0.9999])
    np.testing.assert_allclose(
        invert(GRID[None], tau, Thresholds(GRID), LINK)[0], logit(tau), atol=1e-9
    )


def test_flat_and_falling_curves_give_finite_ordered_quantiles():
    curves = np.array([0 * GRID, -GRID, 0 * GRID + 80, 0 * GRID - 900, -200 * GRID])
    found = invert(curves, np.array([0.1, 0.4, 0.9]), Thresholds(GRID), LINK)
    assert np.isfinite(found).all()
    assert (np.diff(found) >= 0).all()


def test_bands_of_independent_normals_have_their_analytic_limits():
    draws = np.random.default_rng(0).normal(size=(5, 40_000))
    np.testing.assert_allclose(rank_band(draws, 0.9, "pointwise")[1], 1.645, atol=0.03)
    # Φ⁻¹((1 + 0.9^(1/5)) / 2)
    np.testing.assert_allclose(rank_band(draws, 0.9, "simultaneous")[0], -2.311, atol=0.05)


def plain_inverse(curve, tau):
    fit = isotonic_regression(expit(curve)).x
    fit = np.where(fit == expit(curve), curve, logit(np.minimum(fit, 1 - 1e-16)))
    least = 4 * np.pi / np.sqrt(3) / 10
    slopes = np.maximum([fit[4] - fit[0], fit[-1] - fit[-5]] / (GRID[4] - GRID[0]), least)
    points = [GRID[0] - 1e3, *GRID, GRID[-1] + 1e3]
    values = [fit[0] - 1e3 * slopes[0], *fit, fit[-1] + 1e3 * slopes[1]]
    return np.interp(logit(tau), values, points)


@pytest.mark.parametrize("functions", [1, 5, 7])
@pytest.mark.parametrize("spread", [0.03, 1.0])
@pytest.mark.parametrize("adjusted_draws", [0, 1, 520])
def test_rows_of_draws_are_inverted_as_each_curve_alone(functions, spread, adjusted_draws):
    rng, tau = np.random.default_rng(functions), np.array([0.6, 0.1, 0.9, 0.6])
    bases = np.cos(np.outer(GRID, np.arange(functions)))
    baseline = 2 * GRID[:, None] + spread * np.outer(np.sin(3 * GRID), rng.normal(size=520))
    sides = np.column_stack([np.ones(5), [-11, -7, 0, 3, 9]])
    block = np.zeros((2, functions, 520))
    block[0], block[1, 0] = spread * rng.normal(size=(functions, 520)), 1.0
    eta = baseline + bases @ np.tensordot(sides, block, 1)
    adjustment = None
    if adjusted_draws:
        scale, shift = 1 + spread * rng.random((2, 5, 1, adjusted_draws)) / 4
        adjustment, eta = Adjustment(scale[:, 0], shift[:, 0]), eta * scale + shift
    chunk = CurveDraws(slice(0, 5), baseline, bases, [sides], [block], adjustment)

    np.testing.assert_allclose(chunk.adjusted(chunk.eta()), eta.mT.reshape(-1, 40), atol=1e-12)
    expected = np.apply_along_axis(plain_inverse, 1, eta, tau)
    np.testing.assert_allclose(
        invert_chunk(chunk, tau, Thresholds(GRID), LINK), expected, atol=1e-6
    )


def test_a_distant_bump_moves_an_isotonic_quantile():
    curves = np.tile(2 * GRID, (3, 1))
    curves[1, 14], curves[2, 25] = 8.0, -8.0
    tau = np.array([0.3, 0.7])
    expected = [plain_inverse(curve, tau) for curve in curves]
    assert np.ptp(expected, axis=0).min() > 0.1
    np.testing.assert_allclose(invert(curves, tau, Thresholds(GRID), LINK), expected, atol=1e-9)


@pytest.mark.parametrize("count", [4, 20, 21, 1000])
@pytest.mark.parametrize("level", [0.02, 0.5, 0.9, 0.999])
def test_pointwise_limits_are_the_weibull_quantiles(count, level):
    draws = np.random.default_rng(0).normal(size=(3, 2, count)).round(1)
    before = draws.copy()
    expected = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=-1, method="weibull")
    np.testing.assert_allclose(rank_band(draws, level, "pointwise"), expected, atol=1e-12)
    np.testing.assert_array_equal(draws, before)


@pytest.mark.parametrize("count", [21, 1000])
@pytest.mark.parametrize("level", [0.02, 0.5, 0.9, 0.999])
def test_large_results_get_the_limits_of_small_ones(count, level):
    normal = np.random.default_rng(0).normal(size=(50_000 // count, count))
    spoilt = np.stack([normal] * 3)
    spoilt[..., 3] = [[np.nan], [np.inf], [1e300]]
    kinds = [normal, normal.round(), 0 * normal, np.exp(9 * normal), 1e9 + 1e-5 * normal, *spoilt]
    with np.errstate(invalid="ignore"):
        together = rank_band(np.array(kinds), level, "pointwise")
        apart = [rank_band(draws, level, "pointwise") for draws in kinds]
    np.testing.assert_array_equal(together, np.swapaxes(apart, 0, 1))


def test_a_level_that_a_curve_meets_exactly_at_a_threshold():
    rng = np.random.default_rng(0)
    bases, sides = np.cos(np.outer(GRID, np.arange(5))), rng.normal(size=(60, 3))
    for side in sides:
        blocks = [0.004 * rng.normal(size=(3, 5, 1))]
        chunk = CurveDraws(slice(0, 1), GRID[:, None] / 3, bases, [side[None]], blocks, None)
        for point in (9, 20, 31):
            tau = expit(chunk.eta()[0, :, point])
            found = invert_chunk(chunk, tau, Thresholds(GRID), LINK)
            assert found.item() == pytest.approx(GRID[point])


def test_a_row_that_is_not_a_number_spoils_only_itself():
    sides, blocks = [np.array([[np.nan], [1.0]])], [np.ones((1, 1, 3))]
    baseline = np.tile(GRID[:, None], 3)
    chunk = CurveDraws(slice(0, 2), baseline, np.ones((40, 1)), sides, blocks, None)
    found = invert_chunk(chunk, np.array([0.5]), Thresholds(GRID), LINK)
    np.testing.assert_allclose(found[:, 0], [[np.nan] * 3, [-1.0] * 3])


OUTWARD = Thresholds(GRID, isotonic=False)


def test_outward_inversion_is_that_of_running_extremes_from_the_estimates_median(wiggly):
    curves, tau = np.vstack([GRID, wiggly]), np.array([0.1, 0.35, 0.5, 0.9])
    upward = np.maximum.accumulate(curves[:, 19:], axis=1)
    downward = np.minimum.accumulate(curves[:, 19::-1], axis=1)[:, :0:-1]
    monotone = np.hstack([downward, upward])
    np.testing.assert_allclose(written(CurveDraws.of_curves(curves), OUTWARD, LINK)[0], monotone)
    expected = [np.interp(logit(tau), curve, GRID) for curve in monotone]
    inside = (monotone[:, 0] < logit(0.1)) & (monotone[:, -1] > logit(0.9))
    found = invert(curves, tau, OUTWARD, LINK)
    np.testing.assert_allclose(found[inside], np.array(expected)[inside], atol=1e-9)


def test_what_a_curve_does_far_from_its_own_distribution_moves_no_quantile():
    curves = np.tile(2 * GRID, (3, 1))
    curves[1, 30:], curves[2, :10] = -20.0, 20.0
    tau = np.array([0.05, 0.5, 0.95])
    np.testing.assert_allclose(invert(curves, tau, OUTWARD, LINK), [logit(tau) / 2] * 3, atol=1e-9)


def test_a_flat_end_goes_on_at_half_the_intercepts_slope():
    baseline, blocks = 6 * GRID[:, None], [np.ones((1, 1, 1))]
    # An effect that cancels the intercept above zero.
    chunk = CurveDraws(slice(0, 1), baseline, -baseline.clip(0), [np.ones((1, 1))], blocks, None)
    assert invert_chunk(chunk, expit([3.0]), OUTWARD, LINK).item() == pytest.approx(5 + 3 / 3)
