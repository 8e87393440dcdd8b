"""A quick part of the matrix of routes. `python -m benchmarks.routes matrix` runs the whole."""

import numpy as np
import pytest

from benchmarks import routes

pytestmark = pytest.mark.filterwarnings("ignore::bayes_cq.BayesCQWarning")

# Every feature is in some pair, so a new one joins these too.
NAMES = np.random.default_rng(0).permutation(list(routes.FEATURES)).tolist()
PAIRS = [[NAMES[at - 1], NAMES[at]] for at in range(0, len(NAMES), 2)]


@pytest.mark.parametrize(("place", "pair"), list(enumerate(PAIRS)), ids=str)
def test_the_routes_agree_on_a_pair_of_features(place, pair):
    likelihood = "exact" if place % 2 or "censoring" in pair else "indicators"
    assert routes.faults(pair, likelihood, nuts=False) == []


def test_the_engines_agree_on_groups():
    assert routes.faults(["groups"], "exact", nuts=True) == []


@pytest.mark.parametrize("pair", routes.REFUSED, ids=lambda pair: " and ".join(sorted(pair)))
def test_a_pair_that_cannot_work_is_refused_with_its_reason(pair):
    assert routes.faults(sorted(pair - {"indicators"}), "indicators", nuts=False) == []
