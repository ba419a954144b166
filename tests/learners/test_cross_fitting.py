"""A learner that fits its own rows is cross-fitted, or else flagged. The methods paragraph says which."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from support import SHARED, STUDY, analyse, assert_same_numbers, make_trial, needs_shared, rows, with_placebo

import txshift
from txshift.learners.validity import needs_cross_fitting
from txshift.pipeline.keys import Keys
from txshift.pipeline.preparation import prepare_frame
from txshift.report.methods import paragraphs
from txshift.stages.learning import OVERFITTED
from txshift.study.model import Study

FOREST = "sklearn.ensemble.RandomForestClassifier"
SMALL_FOREST = RandomForestClassifier(15)


def methods(result):
    return " ".join(paragraphs(result.manifest).values())


def having(**learners):
    return {"learners": {"preset": "parametric", **learners}}


@needs_shared
@pytest.mark.parametrize("learner", [RandomForestClassifier(), GradientBoostingClassifier()], ids=repr)
@pytest.mark.slow
def test_a_stock_forest_or_booster_covers_by_default_and_is_flagged_with_one_fold(learner):
    frame = pd.read_csv(SHARED / "faults" / "trial.csv")
    study = {"id": "pid", "outcome": "y", "markers": ["ab"], "covariates": ["age", "sex", "site"]}
    study |= {"learners": {"outcome": learner}}
    result = analyse(frame, **study)
    risks, truths = rows(result.estimates), [0.161, 0.106, 0.068]
    assert ((risks["lower"] < truths) & (truths < risks["upper"]) & (risks["support"] == "ok")).all()
    assert "We cross-fitted the outcome regression over 5 folds, since" in methods(result)

    once = analyse(frame, **study, cross_fit=1)
    assert (once.estimates["support"] != "ok").all()
    assert OVERFITTED in rows(once.notes, stage="outcome")["note"].tolist()
    assert "We did not cross-fit the outcome regression" in methods(once)


@pytest.mark.parametrize(
    "learner",
    [
        {"sampling": SMALL_FOREST},
        {"censoring": SMALL_FOREST},
        {"eif": RandomForestRegressor(15)},
        {"density": txshift.LocationScaleDensity(RandomForestRegressor(15))},
    ],
    ids=lambda it: next(iter(it)),
)
def test_every_stages_overfitting_is_flagged(trial, learner):
    trial.loc[::6, "Y"] = np.nan
    result = analyse(trial, **having(**learner), cross_fit=1)
    assert OVERFITTED in result.notes["note"].tolist()
    assert (result.diagnostics["support"] != "ok").all()


def test_a_modest_learner_with_one_fold_is_not_flagged(trial):
    result = analyse(trial, **having(outcome="sklearn.naive_bayes.GaussianNB"), cross_fit=1)
    assert result.notes.empty and (result.diagnostics["support"] == "ok").all()


@pytest.mark.parametrize("learners", ["default", {"outcome": "~ A + I(A**2)"}, {"outcome": LogisticRegression()}])
def test_auto_leaves_learners_shown_valid_alone(trial, learners):
    result = analyse(trial, learners=learners)
    assert_same_numbers(result, analyse(trial, learners=learners, cross_fit=1), rtol=0)
    assert "cross-fit" not in methods(result)


def test_auto_cross_fits_only_the_stages_that_need_it(trial, tmp_path):
    result = analyse(trial, learners={"outcome": {"super": ["glm", "sklearn.naive_bayes.GaussianNB"]}})
    assert result.learners.groupby("stage")["fold"].max().to_dict() == {"outcome": 5, "density": 1}
    result.save(tmp_path / "out")
    assert (tmp_path / "out" / "report.html").read_text(encoding="utf-8").count("averaged over 5 folds") == 1


@pytest.mark.parametrize(
    ("entry", "needed"),
    [
        ({"super": {"one": "hal", "two": {"formula": "A"}}}, False),
        ({"super": ["glm", FOREST]}, True),
        ("txshift.HALClassifier", False),
        ("mine.GLM", True),
        (txshift.HALClassifier(penalties=[1e-6]), True),
        (txshift.GLM("~ I(A**2)"), False),
        (txshift.SuperLearner([txshift.GLM("~ A"), SMALL_FOREST]), True),
        ({"estimator": "txshift.SuperLearner", "params": {"candidates": [{"estimator": FOREST}]}}, True),
        (make_pipeline(SMALL_FOREST), True),
    ],
    ids=repr,
)
def test_an_entry_and_its_record_in_the_manifest_are_judged_alike(entry, needed):
    recorded = Study(**STUDY | having(outcome=entry)).resolved()["learners"]["outcome"]
    assert needs_cross_fitting("outcome", entry) == needs_cross_fitting("outcome", recorded) == needed


def test_auto_and_five_folds_do_not_share_a_stored_fit(trial):
    def outcome_key(cross_fit):
        steps = prepare_frame(trial, Study(**STUDY, cross_fit=cross_fit)).graph.steps
        return next(key for step, key in Keys(steps).key.items() if step.name == "outcome")

    assert len({outcome_key(it) for it in ("auto", 1, 5)}) == 3


def test_the_methods_name_only_fits_that_were_made(trial):
    result = analyse(trial, **having(sampling=FOREST, censoring=FOREST), sampling={"probability": "g"})
    assert "cross-fit" not in methods(result)
    assert "Every nuisance function was cross-fitted over 3 folds" in methods(analyse(trial, cross_fit=3))


@pytest.mark.parametrize("outcome", ["binary", "continuous", "no placebo case"])
def test_the_placebo_arm_is_said_to_be_adjusted_only_where_efficacy_is_estimated(outcome):
    trial = with_placebo(make_trial())
    if outcome == "continuous":
        trial["Y"] = trial["Y"] + np.random.default_rng(0).normal(size=len(trial))
    if outcome == "no placebo case":
        trial["Y"] *= trial["trt"]
    trial.loc[::9, "Y"] = np.nan
    result = analyse(trial, arm={"column": "trt", "placebo": 0})
    assert ("placebo arm's risk was adjusted" in methods(result)) == (outcome == "binary")
