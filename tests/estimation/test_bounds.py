import numpy as np
import pytest

from txshift.estimands.ranges.estimator import efficacy_range
from txshift.estimation.estimate import Estimate


def limits(relative, se):
    """From the risks over placebo's at best and at worst (2, drops)."""
    return efficacy_range(
        [Estimate.of(1 - ends, unseen=own**2) for ends, own in zip(relative.T, se.T, strict=True)], 0.95
    )


@pytest.mark.parametrize("at_best", [1e-2, 1e-6, 1e-30])
def test_a_best_end_with_hardly_a_case_leaves_the_lower_limit_to_the_worst_end(at_best):
    found = limits(np.array([[at_best], [0.8]]), np.array([[0.1], [0.04]]))
    assert 1 - 0.8 * np.exp(1.96 * 0.05) <= found["lower"][0] <= 1 - 0.8 * np.exp(1.64 * 0.05)


def test_ends_that_cross_take_the_lower_limit_from_the_higher_risk():
    found = limits(np.array([[1.5], [0.9]]), np.array([[0.3], [0.01]]))
    assert found["worst"][0] == -0.5 and found["lower"][0] < 1 - 1.5 * np.exp(1.64 * 0.2)


def test_the_upper_limit_holds_its_level_where_no_drop_changes_the_risk():
    # As the drop grows, the estimate at best passes from everyone's risk to that of the lowest few.
    low = np.linspace(0, 1, 11)
    spread = np.column_stack([0.10 * (1 - low), 0.15 * low])
    se = 0.2 * np.array([np.linalg.norm(spread, axis=1), np.full(11, 0.01)])
    at_best = 0.2 * np.exp(np.random.default_rng(0).normal(size=(3000, 2)) @ spread.T)
    upper = [limits(np.array([it, np.ones(11)]), se * [it / 0.2, np.ones(11)])["upper"] for it in at_best]
    assert 0.03 < np.mean(np.array(upper)[:, -1] < 0.8) < 0.06
