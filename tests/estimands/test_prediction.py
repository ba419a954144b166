"""The cross-validated AUC, or R²."""

import numpy as np
import pandas as pd
import pytest
from panels import PanelTrial
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from support import analyse, make_trial

import txshift
from txshift.estimands.sets.performance import Judge

DESIGN = PanelTrial(cases=150, effects=(-0.8, -0.3, 0.0))
TRIAL = DESIGN.draw(np.random.default_rng(0))


@pytest.fixture(scope="module")
def found():
    return txshift.estimate(TRIAL, **DESIGN.study).prediction.set_index("set")


def test_the_weighted_auc_is_scikit_learns():
    rng = np.random.default_rng(0)
    y, weights, scores = rng.integers(2, size=200), rng.uniform(1, 9, 200), rng.integers(20, size=200)
    measured = Judge(y, weights, True)(scores[None], np.zeros((1, 200)))
    assert measured.value == pytest.approx(roc_auc_score(y, scores, sample_weight=weights))


def test_the_auc_is_near_the_true_risks_and_the_gain_is_its_excess(found):
    own = found.loc["all"]
    assert own["lower"] < DESIGN.best_auc() < own["upper"]
    # Hanley and McNeil's standard error, had everyone been assayed, is the least that there could be.
    auc, cases = own["auc"], TRIAL["event"].sum()
    least = np.sqrt((2 * auc**2 / (1 + auc) - auc**2) / cases)
    assert (own["upper"] - own["lower"]) / 3.92 < 1.5 * least
    assert own["gain"] == pytest.approx(own["auc"] - found.loc["covariates", "auc"]) and own["gain_lower"] > 0


@pytest.mark.slow
def test_the_seed_hardly_matters_and_an_estimator_of_ones_own_serves(found):
    other = txshift.estimate(TRIAL, **DESIGN.study, seed=2).prediction
    assert 0 < np.abs(other["auc"].values - found["auc"].values).max() < 0.01
    own = txshift.estimate(TRIAL, **DESIGN.study | {"learners": {"outcome": LogisticRegression()}}).prediction
    assert 0 < np.abs(own["auc"].values - found["auc"].values).max() < 0.03


@pytest.mark.slow
def test_the_best_of_many_noise_genes_gain_nothing():
    design = PanelTrial(cases=30, effects=(0.0,) * 1000, correlation=0)
    assert txshift.estimate(design.draw(np.random.default_rng(0)), **design.study).prediction["gain_lower"].iloc[1] < 0


def test_a_continuous_outcome_has_r_squared(tmp_path):
    trial = make_trial(2000)
    trial["Y"] = 100 + 30 * (trial["A_full"] + np.random.default_rng(1).normal(size=2000))
    result = analyse(trial, marker_sets={"A": "A_full"})
    explained = trial["Y"].corr(trial["A_full"]) ** 2
    assert result.prediction["auc"].iloc[1] == pytest.approx(explained, abs=0.02)
    result.save(tmp_path / "out")
    assert "Cross-validated R²" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_with_few_cases_there_is_a_note_and_no_prediction(trial):
    result = analyse(trial[(trial["Y"] == 0) | (trial["id"] % 10 == 0)], marker_sets={"A": "A"})
    assert result.prediction.empty and len(result.joint) == 1 and "no prediction" in " ".join(result.notes["note"])


def test_pairs_from_one_village_do_not_crowd_out_the_rest_of_a_fold():
    rng, village = np.random.default_rng(0), np.arange(6000) % 12
    scores = np.linspace(-1.5, 1.5, 12)[village] + rng.normal(0, 0.1, 6000)
    y = (rng.random(6000) < expit(scores - 2)) * 1.0
    folds = np.array([(rng.permutation(12) % 5)[village] for _ in range(100)])
    judges = (Judge(y, np.ones(6000), True, it) for it in (village, None))
    allowed, ignored = (roc_auc_score(y, scores) - it(np.tile(scores, (100, 1)), folds).value for it in judges)
    assert abs(allowed) < ignored / 3


def test_those_whose_outcome_is_lost_are_stood_for():
    rng = np.random.default_rng(0)
    age, marker = rng.normal(size=(2, 8000))
    y, lost = rng.random(8000) < expit(-2 + age - 0.7 * marker), rng.random(8000) < expit(-1 + 1.5 * np.abs(age))
    trial = pd.DataFrame({"age": age, "m0": marker, "event": np.where(lost, np.nan, y)})
    study = DESIGN.study | {"covariates": ["age"], "sampling": {"whole_cohort": True}}
    found, truth = txshift.estimate(trial, **study).prediction["auc"][0], roc_auc_score(y, age)
    assert abs(found - truth) < 0.025 < truth - roc_auc_score(y[~lost], age[~lost]) - 0.025


def test_an_auc_near_one_has_a_sensible_interval():
    trial = TRIAL.assign(m0=TRIAL["m0"] + 6 * TRIAL["event"])
    row = txshift.estimate(trial, **DESIGN.study).prediction.iloc[1]
    assert 0.9 < row["lower"] < row["auc"] <= row["upper"] <= 1
