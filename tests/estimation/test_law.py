"""The marker's law, and the pooled and left-out fits that it is made of."""

import numpy as np
import pytest
from scipy.stats import norm

from txshift.estimation.data import Assay, Assayed, Columns
from txshift.estimation.grid import find_grid
from txshift.estimation.law import MarkerLaw, fit_position
from txshift.estimation.left_out import left_out_fit
from txshift.estimation.policy import NO_PILES, Piles
from txshift.estimation.shape import Shape
from txshift.learners.hinges import hinge_basis


def law_of(a, w, weights, piles=NO_PILES, grid=None):
    position = fit_position(Assayed(Assay(a, "A"), Columns.of("w", w), piles), weights)
    return MarkerLaw(a=a, weights=weights, piles=piles, grid=grid, position=position)


def sample(n):
    rng = np.random.default_rng(0)
    return rng, rng.normal(size=n), rng.choice([1.0, 6.0, 11.0], n)


def test_a_rows_own_value_has_no_bearing_on_its_prediction():
    rng, w, weights = sample(150)
    a, basis = w + rng.normal(size=150), hinge_basis(w[:, None])
    moved = a + 0.01 * (np.arange(150) == 7)
    before, after = (left_out_fit(it, basis, [], weights) for it in (a, moved))
    assert after[7] == pytest.approx(before[7], abs=1e-12) and np.abs(after - before).max() > 1e-5


@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_sites_get_effects_as_far_as_they_differ(spread):
    rng, _, weights = sample(400)
    site, effects = np.append(rng.integers(20, size=399), 20), spread * rng.normal(size=21)
    found = left_out_fit(effects[site] + rng.normal(size=400), hinge_basis(np.ones((400, 1))), [site], weights)
    assert np.std(found - effects[site]) < (0.4 if spread else 0.1)
    assert found[-1] == 0  # nobody else is in that site


def test_the_shape_leaves_each_rows_own_kernel_out_and_still_totals_one():
    rng, noise, weights = sample(120)
    values = 3 * rng.choice([-1, 1], 120) + 0.3 * noise
    values[0], weights[0], points = 0.0, 11.0, np.linspace(-15, 15, 601)
    densities = np.array([Shape(values, weights, 120).left_out_density(np.full(120, it)) for it in points])
    np.testing.assert_allclose(np.trapezoid(densities, points, axis=0), 1, atol=1e-4)
    assert densities[300].argmin() == 0


def test_it_finds_a_mean_that_bends_and_a_spread_that_changes():
    rng, w, weights = sample(6000)
    w = w.clip(-2, 2)
    mean, sd = 0.4 * w**2, 1 + 0.2 * w
    law = law_of(mean + sd * rng.normal(size=6000), w, weights)
    assert np.abs(law.density(mean + sd) * sd / norm.pdf(1) - 1).mean() < 0.06
    assert np.abs(law.chance(0, 1) - (norm.cdf(1, mean, sd) - norm.cdf(0, mean, sd))).mean() < 0.015


@pytest.mark.parametrize("on_a_grid", [False, True])
def test_piles_and_levels_have_their_chances(on_a_grid):
    rng, w, weights = sample(6000)
    a = 0.6 * w + rng.normal(size=6000)
    a, below = (a.round().clip(0, 3), 0.5) if on_a_grid else (a.clip(0), 0.0)
    law = law_of(a, w, weights, *((NO_PILES, find_grid(a, a < 0)) if on_a_grid else (Piles(0.0),)))
    assert np.abs(law.chance(-np.inf, 1e-9) - norm.cdf(below, 0.6 * w)).mean() < 0.04
    np.testing.assert_allclose(law.chance(-np.inf, 0.7) + law.chance(0.7, np.inf), 1)
