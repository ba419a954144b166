"""`by`: each group's curve and efficacy, and the test of whether the trend differs."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import analyse, make_trial, rows, with_placebo

import txshift
from txshift.estimation.follow_up import cumulative_incidence
from txshift.simulation.designs import DESIGNS

TRIAL = with_placebo(make_trial(2000))
ARM = {"column": "trt", "placebo": 0}


def test_with_no_shift_each_group_has_its_own_risk_and_its_own_placebo():
    result = analyse(TRIAL, arm=ARM, by="site", learners="default")
    for site, people in TRIAL.groupby("site"):
        control, vaccine = (arm["Y"] for _, arm in people.groupby("trt"))
        own = rows(result.subgroups, group=site, delta=0, quantity=None, estimator=None)
        np.testing.assert_allclose(rows(own, estimator=None)[["estimate", "se"]], [[vaccine.mean(), vaccine.sem()]] * 2)
        assert rows(own, quantity="efficacy")["estimate"].item() == pytest.approx(1 - vaccine.mean() / control.mean())
    pd.testing.assert_frame_equal(result.estimates, analyse(TRIAL, arm=ARM, learners="default").estimates)


def test_a_group_has_its_own_censoring():
    trial = DESIGNS["staggered"].draw(np.random.default_rng(0), 6000).query("arm == 1")
    trial["late"] = np.arange(len(trial)) % 2
    closed = (trial["late"] == 1) & (np.arange(len(trial)) % 3 > 0) & (trial["days"] > 150)
    trial = trial.assign(days=trial["days"].mask(closed, 150), Y=trial["Y"].mask(closed, 0))
    outcome, learners = {"column": "Y", "time": "days", "horizon": 365}, {"censoring": "~ 1"}
    result = analyse(trial, id=None, covariates=["age"], outcome=outcome, by="late", learners=learners)
    for late, own in trial.groupby("late"):
        case = own["Y"].to_numpy() == 1
        expected = cumulative_incidence(own["days"].to_numpy(), case, case, np.array([365]))
        assert rows(result.subgroups, group=str(late), delta=0)["estimate"].item() == pytest.approx(expected.item())


def test_a_group_that_is_no_covariate_gets_its_own_curve():
    rng, n = np.random.default_rng(0), 40_000
    age, female = rng.normal(size=n), rng.binomial(1, 0.4, n)
    a = 0.8 * female + rng.normal(size=n)

    def risk(a):
        return expit(-3 + 0.8 * female - np.where(female, 0.1, 0.9) * a)

    y = rng.binomial(1, risk(a))
    trial = pd.DataFrame({"age": age, "sex": np.where(female, "F", "M"), "Y": y, "A": a})
    result = analyse(
        trial.assign(A=trial["A"].where(y | (rng.random(n) < 0.1) == 1)), id=None, covariates="age", by="sex"
    )
    for row in rows(result.subgroups, estimator=None).itertuples():
        assert abs(row.estimate - risk(a + row.delta)[trial["sex"] == row.group].mean()) < 3 * row.se < 0.02
    trends, per_sd = result.subgroup_trends, np.exp(-np.array([0.1, 0.9]) * a.std())
    assert trends["p_interaction"].max() < 1e-6 and ((trends["lower"] < per_sd) & (per_sd < trends["upper"])).all()


def test_a_group_with_too_few_cases_gets_a_reason_and_blanks_are_counted():
    group = np.where(TRIAL["id"] % 100 == 0, "tiny", np.where(TRIAL["id"] % 2, "odd", "even"))
    result = analyse(TRIAL.assign(group=np.where(TRIAL["id"] < 4, None, group)), arm=ARM, by="group")
    assert set(result.subgroups["group"]) == {"odd", "even"}
    assert "too few cases" in rows(result.subgroup_trends, group="tiny")["reason"].item()
    assert result.subgroup_trends["p_interaction"].min() > 0.05
    assert (
        "is tiny there is no result: too few cases" in (notes := result.notes["note"].sum())
        and "3 participants with no" in notes
    )


def test_a_group_is_shifted_by_the_cohorts_sd():
    result = analyse(TRIAL, arm=ARM, by="risk", shift={"deltas": [0, 1], "scale": "sd"})
    steps = rows(result.subgroups).groupby("group")["marker_mean"].agg(np.ptp)
    np.testing.assert_allclose(steps, result.markers["sd"].item())


@pytest.mark.parametrize(("by", "phrase"), [("age", "from 2 to 20"), ("Y", "is the outcome"), ("sit", "Did you mean")])
def test_a_column_that_makes_no_subgroups_is_refused(by, phrase):
    with pytest.raises(txshift.StudyError, match=phrase):
        analyse(TRIAL, arm=ARM, by=by)
