"""The fluctuation solves its equation from any start, or says that it has no root."""

import numpy as np
import pytest
from scipy.special import logit

from txshift.estimation.fluctuation import fluctuate, log_odds


def test_a_root_far_from_a_flat_start_is_found():
    found = fluctuate(np.array([1.0, 0]), np.full(2, -6.0), np.array([90.0, 10]), "binomial")
    assert found.level == pytest.approx(6 + logit(0.9))


@pytest.mark.parametrize("with_slope", [False, True])
def test_residuals_total_zero_even_where_a_tree_gave_risks_of_0_and_1(with_slope):
    rng = np.random.default_rng(0)
    for _ in range(200):
        y = np.append([0.0, 1.0], rng.random(38) < rng.random())
        offset, weights = log_odds(rng.random(40) < rng.random()), rng.lognormal(0, 1.5, 40)
        z = rng.normal(size=40) * with_slope
        moved = fluctuate(y, offset, weights, "binomial", z).applied(offset, z)
        assert abs(np.average(y - moved, weights=weights)) < 1e-8


@pytest.mark.parametrize(("y", "level"), [(0.0, -np.inf), (1.0, np.inf)])
def test_with_one_outcome_only_the_level_is_infinite(y, level):
    assert fluctuate(np.full(5, y), np.zeros(5), np.ones(5), "binomial", np.arange(5.0)).level == level
