"""Sampling designs, assay limits, covariates and panels."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import STUDY, analyse, assert_same_numbers, rows

from txshift.pipeline.preparation import prepare_frame
from txshift.study.model import Study


def cohort_of(frame, **changes):
    return prepare_frame(frame, Study(**STUDY | changes)).cohort


def notes(result):
    return " ".join(result.notes["note"])


def test_weights_and_probabilities_on_some_rows_or_all_agree(trial):
    trial = trial.assign(w=1 / trial["g"], w_sampled=1 / trial["g"] + 0 * trial["A"], C=trial["A"].notna())
    trial["w_zeros"] = trial["w_sampled"].fillna(0)
    expected = analyse(trial, sampling={"probability": "g"})
    for sampling in (
        {"weight": "w"},
        {"weight": "w_sampled"},
        {"weight": "w_zeros"},
        {"weight": "w", "indicator": "C"},
    ):
        assert_same_numbers(analyse(trial, sampling=sampling), expected)


def test_strata_give_the_share_assayed_in_each_stratum_and_outcome(trial):
    design = cohort_of(trial, sampling={"strata": ["risk", "site"]}).markers["A"].design
    np.testing.assert_allclose(
        design.probability, trial["A"].notna().groupby([trial[it] for it in ("risk", "site", "Y")]).transform("mean")
    )


def test_a_marker_missing_inside_phase_two_is_counted_and_reweighted(trial):
    trial = trial.assign(C=trial["A"].notna(), w=1 / trial["g"])
    trial.loc[trial.dropna().index[:20], "A"] = np.nan
    marker = cohort_of(trial, sampling={"indicator": "C", "weight": "w"}).markers["A"]
    assert "20 participants in phase two without a value" in marker.notes[0]
    assert np.nansum(1 / marker.design.probability) == pytest.approx(trial.loc[trial["C"], "w"].sum())


def test_cases_of_weight_one_stand_in_for_those_not_assayed(trial):
    result = analyse(
        trial.assign(w=np.where(trial["Y"] == 1, 1, 1 / trial["g"]) + 0 * trial["A"]), sampling={"weight": "w"}
    )
    assert "The design samples all cases" in notes(result)
    assert rows(result.estimates, delta=0)["estimate"].item() == pytest.approx(trial["Y"].mean(), abs=1e-10)


def test_values_outside_phase_two_are_counted_and_not_used(trial):
    result = analyse(trial.assign(C=trial["A"].notna()), markers=["A_full"], sampling={"indicator": "C"})
    assert_same_numbers(result, analyse(trial))
    assert f"{trial['A'].isna().sum()} values outside phase two" in notes(result)


def test_each_marker_may_have_its_own_design_and_shift(trial):
    markers = {"first": "A", "second": {"column": "B", "sampling": {"probability": "g"}, "shift": {"deltas": [1, 2]}}}
    result = analyse(trial, markers=markers)
    own = analyse(trial, markers=["B"], sampling={"probability": "g"}, shift={"deltas": [1, 2]})
    assert rows(result.estimates, marker="second")["estimate"].tolist() == rows(own.estimates)["estimate"].tolist()


def test_assay_limits_and_log10(trial):
    titre = 10 ** (1.5 + trial["A"] / 2)
    typed = titre.astype(object).mask(titre < 10, "< 10").mask(titre > 200, ">200")
    expected = np.log10(titre.mask(titre < 10, 5).clip(upper=200).dropna())
    for column, limits in ((typed, {}), (titre, {"lloq": 10, "uloq": 200})):
        marker = {"column": "A", "transform": "log10", **limits}
        read = cohort_of(trial.assign(A=column), markers=[marker], shift={"policy": "responders"}).markers["A"]
        np.testing.assert_allclose(read.assay.values, expected)
        assert read.policy.floor == pytest.approx(1, abs=1e-5)
        assert read.notes[0].startswith(f"{(titre < 10).sum()} values below the LLOQ")


def test_a_pile_up_is_detected_and_the_responders_policy_leaves_it(trial):
    trial["A"] = trial["A"].clip(lower=-0.3)
    additive = analyse(trial)
    assert "consider `policy: responders`" in notes(additive)
    assert (rows(additive.diagnostics, delta=0.5)["support"] != "ok").all()
    # A normal density does not fit what a floor has cut, so these are the default learners.
    result = analyse(trial, shift={"deltas": [0.3], "policy": "responders"}, learners="default")
    responders = rows(result.diagnostics).iloc[0]
    assert responders["share_shifted"] == pytest.approx((trial["A_full"] > -0.3).mean(), abs=0.06)
    assert responders["support"] == "ok"


def test_a_panel_lists_unusable_markers_with_reasons(trial):
    blank = 0 * trial["A"]
    panel = trial.assign(
        IgG_a=trial["A"],
        IgG_flat=blank,
        IgG_few=blank + (trial["id"] < 12) * (trial["id"] % 3),
        IgG_none=np.nan,
        IgG_cases=trial["A"].where((trial["Y"] == 1) | (trial["id"] < 9)),
    )
    markers = analyse(panel, markers=["igg_*"]).markers.set_index("marker")
    assert markers["status"].tolist() == ["analysed", *["skipped"] * 4]
    assert markers["reason"].str.split().str[0].tolist()[1:] == ["constant:", "nearly", "no", "only"]


def test_missing_covariates_are_imputed_or_dropped_in_the_open(trial):
    trial.loc[:2, "age"], trial.loc[:59, "site"] = np.nan, None
    imputed = cohort_of(trial)
    assert imputed.vaccine.covariates.values[0, 0] == trial["age"].median()
    assert imputed.vaccine.covariates.names == ("age", "risk", "site", "site", "site")
    assert imputed.notes == [
        "Covariate age: 3 missing values given the arm's median.",
        "Covariate site: 60 missing values given a level of their own.",
    ]
    dropped = cohort_of(trial, missing_covariates="drop")
    assert len(dropped.ids) == 440 and dropped.counts["Left out: a missing covariate"] == 60


def test_everyone_is_accounted_for(trial):
    trial = trial.assign(
        arm=np.tile(["v", "v", "v", "p", "other"], 100), eligible=np.where(trial["id"] > 50, "yes", "no")
    )
    counts = cohort_of(trial, include={"eligible": True}, arm={"column": "arm", "vaccine": "V", "placebo": "p"}).counts
    parts = [count for label, count in counts.items() if label.startswith("Left out") or label.endswith("analysed")]
    assert parts == [50, 90, 270, 90]


def test_a_level_of_one_participant_is_noted(trial):
    trial.loc[0, "site"] = "nroth"
    assert cohort_of(trial).notes == ["Covariate site has 1 level with one participant: a typo?"]


def test_codes_become_a_factor_when_declared(trial):
    coded = trial.assign(site=trial["site"].map({"east": 1, "north": 2, "são paulo": 3}))
    assert_same_numbers(analyse(coded, categorical=["site"]), analyse(trial))


def test_an_outcome_coded_one_and_two_is_read_once_the_case_is_named(trial):
    assert_same_numbers(analyse(trial.assign(Y=trial["Y"] + 1), outcome={"column": "Y", "case": 2}), analyse(trial))


def test_a_study_may_have_no_covariates(trial):
    assert rows(analyse(trial, covariates=[], learners="default").msm, term="delta")["upper"].item() < 0


@pytest.mark.parametrize(("policy", "sign"), [("bounded", 1), ("bounded", -1), ("responders", 1)])
def test_a_pile_with_a_risk_of_its_own_does_not_bend_the_curve(policy, sign):
    """With sign -1 the pile is at a ceiling."""
    rng, n, floor = np.random.default_rng(0), 30_000, -0.85

    def risk(a):
        return np.where(a == floor, 0.3, expit(-3 - 0.3 * a))

    a = np.maximum(rng.normal(size=n), floor)
    y = rng.binomial(1, risk(a))
    frame = pd.DataFrame({"id": range(n), "A": np.where((y == 1) | (rng.random(n) < 0.2), sign * a, np.nan), "Y": y})
    result = analyse(frame, covariates=[], shift={"deltas": [-0.5 * sign], "policy": policy})
    row = rows(result.estimates, quantity="difference").iloc[0]
    truth = np.mean(risk(np.where(a - 0.5 > floor, a - 0.5, a)) - risk(a))
    assert abs(row["estimate"] - truth) < 3 * row["se"] < 0.005


def test_a_recorded_design_that_misses_a_whole_site_is_flagged(trial):
    absent = trial["site"] == "east"
    trial = trial.assign(A=trial["A"].mask(absent), w=1 / trial["g"] + 0 * trial["A"])
    result = analyse(trial, sampling={"weight": "w"})
    assert "a whole level of site" in notes(result)
    assert rows(result.diagnostics, delta=0.5)["support"].item() == "weak"


def test_a_subgroup_that_was_assayed_whole_may_be_included_with_a_note(trial):
    subgroup = trial["id"] < 200
    trial = trial.assign(A=trial["A_full"].where(subgroup), flag=np.where(subgroup, "Y", None))
    cohort = cohort_of(trial, include={"flag": "Y"})
    assert len(cohort.ids) == 199 and "selects a sample and not the cohort" in cohort.notes[0]


@pytest.mark.parametrize("policy", ["bounded", "responders"])
def test_nobody_is_shifted_into_the_gap_above_a_pile(trial, policy):
    trial["A"] = trial["A"].mask(trial["A"] < -0.8, -1.3)
    marker = cohort_of(trial, shift={"policy": policy}).markers["A"]
    a = marker.assay.values
    shifted = marker.policy.at(-0.25, a, np.ones(len(a))).apply(a)
    assert (shifted != a).mean() > 0.5 and not ((shifted > -1.3) & (shifted < -0.8)).any()
    into_the_gap = analyse(trial, shift={"deltas": [-0.45], "policy": "bounded", "lower": -1.3}).diagnostics.iloc[0]
    assert into_the_gap["share_outside"] > 0.05


def test_a_pile_in_a_dilution_series_is_found_by_its_limit_or_under_responders(trial):
    titre = 5 * 2 ** (1.6 * trial["A"] + 1.6).round().clip(lower=0)
    assert (titre == 5).sum() < 2 * (titre == 10).sum()
    markers = [{"column": "A", "transform": "log10"}]
    typed = analyse(
        trial.assign(A=titre.astype(object).mask(titre == 5, "<10")), markers=markers, shift={"deltas": [np.log10(2)]}
    )
    assert "pile-up" in typed.diagnostics["support_reason"].item()
    policy = cohort_of(trial.assign(A=titre), markers=markers, shift={"policy": "responders"}).markers["A"].policy
    assert policy.floor == pytest.approx(1, abs=1e-5)


def test_an_undeclared_code_for_missing_is_noted(trial):
    trial.loc[trial.dropna().index[:3], ["A", "age"]] = -999
    cohort = cohort_of(trial)
    assert cohort.markers["A"].notes[0].startswith("3 values far from all the others")
    assert cohort.notes[0].startswith("Covariate age: 3 values far")
