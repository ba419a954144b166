"""E-values, and the conservative controlled curve."""

import numpy as np
import pytest
from support import findings, rows
from vaccines import BY_STRENGTH

import txshift
from txshift.estimands.levels.conservative import flattening

VACCINE = BY_STRENGTH["middling"]


@pytest.fixture(scope="module")
def result():
    study = VACCINE.study | {"shift": {"fold_changes": [1]}, "confounding": 2}
    return txshift.estimate(VACCINE.draw(np.random.default_rng(0)), **study)


def test_the_e_value_is_vanderweele_and_dings(result):
    row = result.evidence.iloc[0]
    for name, ratio in (("e_value", 1 / row["estimate"]), ("e_value_limit", 1 / row["upper"])):
        assert row[name] == pytest.approx(ratio + np.sqrt(ratio * (ratio - 1)))


def test_a_confounder_of_2_flattens_by_four_thirds_over_its_span():
    values = np.linspace(-3, 3, 7)
    factors = flattening(values, 0.01 * np.exp(-values - 1e-9), 0.01, np.array([-1, 0, 1]), 2)
    assert factors[[1, 3, 5]] == pytest.approx([3 / 4, 1, 4 / 3])
    assert flattening(values, 0.01 * np.exp(-values), 0.01, np.array([-1, 0, 1]), 1) == pytest.approx(1)


def test_the_conservative_curve_lies_between_the_controlled_one_and_no_effect(result):
    controlled, conservative = (
        rows(result.levels, kind=it)["estimate"].values for it in ("controlled", "conservative")
    )
    moved = np.log(conservative / controlled) / np.log(rows(result.estimates)["estimate"].item() / controlled)
    assert (moved[[0, -1]] > 0.1).all() and (moved[[0, -1]] < 1).all()
    assert any(it.startswith("Allowing for an unmeasured confounder of strength 2") for it in findings(result))
