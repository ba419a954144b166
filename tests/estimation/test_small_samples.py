"""What keeps a small phase two from overstating the risk under a shift, and understating its variance."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import analyse, assert_same_numbers, make_trial, rows

import txshift
from txshift.estimation.influence import Nuisance
from txshift.estimation.support import FEW_CASES, UNFOLLOWED
from txshift.estimation.variance import unseen_in_contrast


@pytest.mark.slow
def test_noise_markers_in_a_cohort_with_many_sites_have_the_cohorts_risk():
    rng, n = np.random.default_rng(0), 1200
    trial = pd.DataFrame({"age": rng.normal(size=n), "site": rng.integers(40, size=n), "Y": np.arange(n) < 30})
    assayed = trial["Y"] | (rng.random(n) < 0.11)
    noise = pd.DataFrame(rng.normal(size=(n, 24))).add_prefix("noise").where(assayed)
    study = {"outcome": "Y", "markers": "noise*", "categorical": "site", "shift": {"deltas": [-1, 1]}}
    with_sites, without = (
        txshift.estimate(trial.join(noise), covariates=covariates, **study | changes)
        for covariates, changes in ((["age", "site"], {}), (["age"], {"categorical": []}))
    )
    for _, own in with_sites.levels.groupby("kind"):
        assert own["estimate"].mean() == pytest.approx(30 / n, rel=0.07)
        assert ((own["lower"] > 30 / n) | (own["upper"] < 30 / n))[own["support"] == "ok"].mean() <= 0.07
    ratios = [rows(it.estimates, quantity="ratio") for it in (with_sites, without)]
    widths = [np.log(it["upper"] / it["lower"]).median() for it in ratios]
    assert widths[0] < 1.2 * widths[1]


def test_large_sites_that_confound_are_adjusted_for_in_full():
    rng, n = np.random.default_rng(0), 40_000
    site = rng.integers(12, size=n)
    standing = np.linspace(-1, 1, 12)[site]
    y = rng.binomial(1, expit(-3 - standing))
    trial = pd.DataFrame({"site": site, "Y": y, "A": standing + rng.normal(size=n)})
    trial["A"] = trial["A"].where((y == 1) | (rng.random(n) < 0.1 + 0.08 * standing))
    study = {"outcome": "Y", "markers": "A", "shift": {"deltas": [0.5]}, "estimators": ["tmle", "spline"]}
    adjusted, crude = (
        txshift.estimate(trial, covariates="site", categorical="site", **study),
        txshift.estimate(trial, covariates=[], **study),
    )
    ratios = rows(adjusted.estimates, quantity="ratio", estimator=None)
    assert ratios["estimate"].tolist() == pytest.approx([1, 1], abs=0.04)
    assert rows(crude.estimates, quantity="ratio")["estimate"].item() < 0.93
    tertiles = rows(adjusted.levels, kind="tertile")
    assert (np.abs(tertiles["estimate"] - y.mean()) < 3 * tertiles["se"]).all()


def in_sites(sites, n, seed=0):
    """A third are assayed. Sites hold half of the marker's variance, and `standing` says where each one stands."""
    rng = np.random.default_rng(seed)
    site = rng.integers(sites, size=n)
    standing = rng.normal(size=sites)[site]
    a = standing + rng.normal(size=n)
    return rng, pd.DataFrame(
        {"site": site, "standing": standing, "a": a, "A": np.where(rng.random(n) < 1 / 3, a, np.nan)}
    )


def by_site(trial):
    return txshift.estimate(
        trial, outcome="Y", markers="A", covariates="site", categorical="site", shift={"deltas": [0.5]}
    )


def test_a_sites_effect_through_the_marker_is_not_taken_from_the_markers():
    found = []
    for seed in range(6):
        rng, trial = in_sites(12, 600, seed)
        result = by_site(trial.assign(Y=-3 * trial["a"] + rng.normal(size=600)))
        found.append(rows(result.estimates, quantity="difference")["estimate"].item())
    assert np.mean(found) == pytest.approx(-1.5, abs=0.05)


def test_sites_that_confound_with_few_assays_each_are_flagged():
    rng, trial = in_sites(300, 2400)
    result = by_site(trial.assign(Y=rng.binomial(1, expit(-2 + trial["standing"]))))
    assert "site may confound" in result.diagnostics["support_reason"].item()
    assert "ok" not in set(result.levels["support"])


def test_sites_that_were_wholly_lost_are_flagged():
    rng, trial = in_sites(12, 2400)
    result = by_site(trial.assign(Y=np.where(trial["site"] < 3, np.nan, rng.binomial(1, 0.2, 2400))))
    assert result.diagnostics["support_reason"].item() == UNFOLLOWED and "ok" not in set(result.levels["support"])


def test_an_outlier_does_not_narrow_the_controlled_curve():
    trial = make_trial(1500)
    slipped = trial.assign(A=trial["A"].mask(trial.index == trial["A"].first_valid_index(), -999))
    clean, spoilt = (
        rows(analyse(it, thresholds=0).levels, kind="controlled", value=0)["se"].item() for it in (trial, slipped)
    )
    assert spoilt > 0.8 * clean


@pytest.mark.parametrize(("preset", "is_on"), [("default", True), ("parametric", False)])
@pytest.mark.parametrize("marker", ["A", "A_full"])
def test_the_corrections_follow_the_preset_unless_they_are_named(preset, is_on, marker):
    def result(**setting):
        return analyse(make_trial(), learners=preset, markers=marker, sampling={"whole_cohort": True}, **setting)

    unnamed = result()
    assert unnamed.manifest["study"]["small_sample"] is is_on
    assert_same_numbers(unnamed, result(small_sample=is_on), rtol=0)
    assert not unnamed.diagnostics["max_h"].equals(result(small_sample=not is_on).diagnostics["max_h"])


def test_the_learner_of_g_has_no_bearing_on_h():
    shrunk, glm = (analyse(make_trial(), learners={"eif": it}).diagnostics for it in ("shrunk", "glm"))
    assert shrunk["max_h"].equals(glm["max_h"])


@pytest.mark.parametrize("where", [np.linspace(-2, 0, 6), np.linspace(0, 2, 6)])
def test_a_risk_that_few_cases_must_hold_is_flagged_wherever_they_fell(where):
    rng, n = np.random.default_rng(0), 600
    a, y = rng.normal(size=n), np.arange(n) < 6
    a[y] = where
    trial = pd.DataFrame({"A": a, "Y": y})
    result = txshift.estimate(
        trial, outcome="Y", markers="A", covariates=[], shift={"deltas": [0.3, 1]}, sampling={"whole_cohort": True}
    )
    small, large = (result.diagnostics.iloc[at] for at in (0, 1))
    assert small["support"] == "ok" and large["support_reason"] == FEW_CASES and large["effective_sample_size"] > 50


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
