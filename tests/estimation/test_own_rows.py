"""What keeps a small phase two from overstating the risk under a shift, and understating its variance."""

from functools import partial

import numpy as np
import pytest
from support import analyse, make_trial, rows

from txshift.estimation.influence import Nuisance
from txshift.estimation.own_rows import without_own_rows
from txshift.estimation.variance import unseen_in_contrast
from txshift.learners.densities import LocationScaleDensity


def weighted_sample(n=120):
    rng = np.random.default_rng(0)
    W = np.column_stack([rng.normal(40, 9, n), rng.binomial(1, 0.4, n)])
    return 0.03 * W[:, 0] + rng.normal(size=n), W, rng.choice([1.0, 6.0, 11.0], n)


def ratios(a, W, weights, delta=0.5):
    """H from the normal model, with and without each participant's own row."""
    q = partial(LocationScaleDensity().fit(W, a, weights).pdf, W)
    return [law(a - delta) / law(a) for law in (q, without_own_rows(q, a, W, weights))]


def test_a_normal_density_becomes_the_one_refitted_without_each_row():
    a, W, weights = weighted_sample()
    fits = [LocationScaleDensity().fit(W, a, weights * (np.arange(len(a)) != row)) for row in range(len(a))]
    refitted = [(fit.pdf(W, a - 0.5) / fit.pdf(W, a))[row] for row, fit in enumerate(fits)]
    own, left_out = ratios(a, W, weights)
    np.testing.assert_allclose(left_out, refitted, rtol=1e-6)
    assert np.abs(own / refitted - 1).max() > 0.05


def test_a_row_that_was_not_learnt_from_or_is_alone_in_its_level_changes_little():
    a, W, weights = weighted_sample()
    weights[0] = 0
    own, left_out = ratios(a, np.column_stack([W, np.arange(len(a)) == 1, np.ones(len(a))]), weights)
    assert left_out[0] == pytest.approx(own[0]) and left_out[1] == pytest.approx(own[1], rel=0.02)


def test_an_outlier_does_not_get_an_infinite_h():
    a, W, weights = weighted_sample()
    a[0] = 1e6
    own, left_out = ratios(a, W, weights, delta=a.std())
    assert 1 < left_out[0] / own[0] < 10


@pytest.mark.parametrize(
    ("changes", "left_out"),
    [({}, True), ({"cross_fit": 3}, False), ({"learners": "parametric"}, False), ({"correction": "reweighted"}, False)],
)
def test_only_the_default_fit_to_all_rows_has_them_left_out(changes, left_out, monkeypatch):
    def largest_h():
        return rows(analyse(make_trial(), **{"learners": "default"} | changes).diagnostics, delta=-0.5)["max_h"].item()

    as_it_is = largest_h()
    monkeypatch.setattr("txshift.stages.eif.without_own_rows", lambda q, *_: q)
    assert (as_it_is != largest_h()) == left_out


def test_cases_alone_show_the_variance_of_non_cases_who_were_missed():
    """Of 1,000 people 50 have a risk of 20% and H = 2. All ten of their cases were assayed, and no non-case."""
    rare, y = np.arange(124) < 10, (np.arange(124) < 30).astype(float)
    Q, H, g, ones = np.where(rare, 0.2, 0.02), np.where(rare, 2.0, 1.0), np.where(y, 1, 0.1), np.ones(124)
    fit = Nuisance(
        measured=np.arange(1000) < 124,
        G=np.zeros(1000),
        g=g,
        y=y,
        Q=Q,
        Q_shifted=Q,
        H=H,
        H_shifted=H,
        pi=ones,
        pi_shifted=ones,
    )
    unseen = unseen_in_contrast(fit, (0.1 * ones, ones))
    # Ten assays at a chance of 0.28 stand for 36 people, where their weights would make them ten.
    expected = 10 / 0.28 * (0.2 * 0.8**2 + 0.8 * 0.2**2 / 0.1) / fit.weights.sum() - 10 * 0.8**2 / 1000
    assert np.mean(unseen**2) == pytest.approx(expected)
