"""Risk by the marker's level, and the spline estimator."""

import numpy as np
import pandas as pd
import pytest
from support import analyse, findings, make_trial, rows, with_placebo

from txshift.pipeline.local import Computed
from txshift.simulation.replicates import Replicates
from txshift.simulation.scenario import make_scenario
from txshift.simulation.truth import every_truth

TRIAL = make_trial(2000)
ARM = {"column": "trt", "placebo": 0}


@pytest.mark.parametrize("design", ["stepped", "levelling-timed"])
@pytest.mark.slow
def test_a_large_trial_finds_the_true_curves(design):
    scenario = make_scenario({"design": design, "n": [60_000], "learners": "parametric"})
    records = pd.DataFrame(Computed()(Replicates(scenario=scenario, numbers=range(1))).columns)
    both = records.merge(pd.DataFrame(every_truth(scenario.process, scenario.studies()["parametric"])))
    both = both[(both["estimator"] == "spline") | (both["target"] == "threshold")]
    assert set(both["target"]) == {"", "controlled", "threshold"}
    assert (np.abs(both["estimate"] - both["truth"]) <= 3.5 * both["se"]).all()
    means = both[both["quantity"] == "mean"]
    assert (means["se"] < 0.2 * means["truth"]).all()


def test_with_no_shift_the_spline_and_the_lowest_threshold_are_the_cohorts_mean():
    result = analyse(TRIAL, estimators="spline", thresholds=-10)
    expected = [[TRIAL["Y"].mean(), TRIAL["Y"].sem()]]
    np.testing.assert_allclose(rows(result.estimates, estimator="spline", delta=0)[["estimate", "se"]], expected)
    np.testing.assert_allclose(rows(result.levels, kind="threshold")[["estimate", "se"]], expected)
    assert set(result.influence["estimator"]) == set(result.ranking["estimator"]) == {"spline"}


def test_without_covariates_a_range_has_its_own_share_of_cases():
    result = analyse(TRIAL, markers="A_full", covariates=[], thresholds=[0, 1], sampling={"whole_cohort": True})
    above = [TRIAL["Y"][TRIAL["A_full"] >= it].mean() for it in (0, 1)]
    np.testing.assert_allclose(rows(result.levels, kind="threshold")["estimate"], above)
    tertiles = rows(result.levels, kind="tertile")
    assert tertiles["value"].tolist() == [1, 2, 3]
    shares = TRIAL["Y"].groupby(pd.qcut(TRIAL["A_full"], 3, labels=False)).mean()
    np.testing.assert_allclose(tertiles["estimate"], shares, atol=1e-3)


def test_values_are_in_the_files_units_and_none_is_a_participants():
    titres = with_placebo(TRIAL.assign(A=100 * 10 ** (TRIAL["A"] / 2)))
    marker = {"column": "A", "transform": "log10", "lloq": 40, "thresholds": [70, 300, 1e6]}
    levels = analyse(titres, markers=[marker], arm=ARM).levels
    thresholds = rows(levels, kind="threshold")
    assert thresholds["value"].tolist() == [70, 300, 1e6] and thresholds["support"].tolist() == [
        "ok",
        "ok",
        "extrapolated",
    ]
    curve = rows(levels, kind="controlled", support="ok")
    assert (
        curve["value"].iloc[0] == 20 and {70, 300} <= set(curve["value"]) and not curve["value"].between(21, 39).any()
    )
    assert ((curve["band_lower"] < curve["lower"]) & (curve["upper"] < curve["band_upper"])).all()
    efficacy = rows(levels, kind="controlled", support="ok", quantity="efficacy")["estimate"]
    np.testing.assert_allclose(efficacy, 1 - curve["estimate"] / titres.query("trt == 0")["Y"].mean())


def test_nothing_is_claimed_below_the_assays_limit():
    titres = with_placebo(
        TRIAL.assign(A=100 * 10 ** (TRIAL["A"] / 2), Y=TRIAL["Y"] * (TRIAL["A_full"] < 0.3) * (TRIAL["id"] % 2))
    )
    result = analyse(
        titres, markers=[{"column": "A", "transform": "log10", "lloq": 150}], arm=ARM, thresholds=[50, 150]
    )
    assert rows(result.levels, kind="threshold")["support"].tolist()[0] == "extrapolated"
    assert "assay's limit" not in rows(result.levels, kind="threshold")["support_reason"].tolist()[1]
    assert any("somewhere below 1" in it for it in findings(result))


def test_a_range_that_a_stratum_never_reaches_is_flagged():
    result = analyse(TRIAL.assign(A=TRIAL["A"] + 6 * TRIAL["risk"]))
    assert "rule this range out" in rows(result.levels, kind="tertile", value=1)["support_reason"].item()


def test_a_continuous_outcomes_spline_uses_everyones_outcome():
    trial = TRIAL.assign(Y=TRIAL["A_full"] + TRIAL["age"])
    found = rows(analyse(trial, estimators="spline").estimates, estimator="spline", delta=0)
    np.testing.assert_allclose(found[["estimate", "se"]], [[trial["Y"].mean(), trial["Y"].sem()]])


def test_a_range_with_no_case_has_an_upper_limit():
    trial = TRIAL.assign(Y=TRIAL["Y"] * (TRIAL["A_full"] < 1))
    found = rows(analyse(with_placebo(trial), arm=ARM, thresholds=1).levels, kind="threshold", quantity=None)
    risk, efficacy = found.itertuples()
    assert risk.estimate == risk.lower == 0 and 1 < risk.upper * (trial["A_full"] >= 1).sum() < 6
    assert efficacy.estimate == efficacy.upper == 1 and 0.5 < efficacy.lower < 1 and risk.support == "ok"


@pytest.mark.parametrize("kind", ["continuous", "dropout", "score"])
def test_every_kind_of_data_has_its_levels(kind):
    changes = {
        "continuous": {"Y": 1000 * (TRIAL["A_full"] + np.random.default_rng(0).normal(size=len(TRIAL)))},
        "dropout": {"Y": TRIAL["Y"].mask(TRIAL["id"] % 5 == 0)},
        "score": {"A": TRIAL["A"].round().clip(-2, 2)},
    }
    result = analyse(TRIAL.assign(**changes[kind]), estimators=["tmle", "spline"], shift={"deltas": [-1, 0, 1]})
    tmle, spline = (rows(result.estimates, estimator=it).reset_index() for it in ("tmle", "spline"))
    assert (np.abs(tmle["estimate"] - spline["estimate"]) < 2 * tmle["se"]).all()
    levels = result.levels
    assert set(levels["kind"]) == {"controlled", "threshold", "tertile"}
    assert ((levels["lower"] < levels["estimate"]) & (levels["estimate"] < levels["upper"])).all()


def test_one_lost_outcome_does_not_narrow_a_thresholds_interval():
    """Age predicts the marker, so few of the old are above the threshold, and a case among them would weigh much."""
    trial = make_trial(1500).assign(A=lambda it: it["A"] - 0.08 * (it["age"] - 40))
    lost = trial.index == trial.query("Y == 0")["A"].idxmin()
    whole, with_a_loss = (
        rows(analyse(frame, thresholds=[1.5]).levels, kind="threshold")["se"].item()
        for frame in (trial, trial.assign(Y=trial["Y"].mask(lost)))
    )
    assert with_a_loss == pytest.approx(whole, rel=0.05)
