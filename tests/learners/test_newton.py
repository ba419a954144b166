import numpy as np
import pytest

from txshift.learners.newton import halving, limiting, newton


def loss(x):
    return float(np.sum(np.logaddexp(x - 3, 3 - x)))


def derivatives(x):
    """Undamped steps diverge from anywhere over 1.09 from the solution, which is 3."""
    return -np.tanh(x - 3), np.cosh(x - 3) ** -2.0


@pytest.mark.parametrize(
    "safeguard", [lambda: halving(loss), lambda: limiting(np.eye(2), 1.0)], ids=["halving", "limiting"]
)
def test_a_safeguard_reaches_what_plain_steps_overshoot(safeguard):
    found, converged = newton(derivatives, np.array([0.0, 5.0]), safeguard(), 1e-12)
    assert converged and found == pytest.approx([3, 3], abs=1e-10)


def test_a_score_with_no_root_is_not_called_converged():
    assert not newton(lambda x: (np.ones(1), np.ones(1)), np.zeros(1), limiting(np.eye(1), 1.0), 1e-12)[1]
