import numpy as np
import pytest

from txshift.estimation.bounds import efficacy_range


@pytest.mark.parametrize("at_best", [1e-2, 1e-6, 1e-30])
def test_a_best_end_with_hardly_a_case_leaves_the_lower_limit_to_the_worst_end(at_best):
    found = efficacy_range(np.array([[at_best], [0.8]]), np.array([[0.1], [0.04]]), 0.95)
    assert 1 - 0.8 * np.exp(1.96 * 0.05) <= found["lower"][0] <= 1 - 0.8 * np.exp(1.64 * 0.05)


def test_ends_that_cross_take_the_lower_limit_from_the_higher_risk():
    found = efficacy_range(np.array([[1.5], [0.9]]), np.array([[0.3], [0.01]]), 0.95)
    assert found["worst"][0] == -0.5 and found["lower"][0] < 1 - 1.5 * np.exp(1.64 * 0.2)
