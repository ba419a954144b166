"""Fold changes, named shifts, fold rise, the tapered policy, and measurements held fixed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import STUDY, analyse, assert_same_numbers, findings, make_trial, rows, write_study

import txshift
from txshift.estimation.grid import Grid
from txshift.estimation.policy import Policy

TRIAL = make_trial(900).assign(titre=lambda it: 100 * 10 ** (it["A"] / 2))
FOLDS = {"fold_changes": [0.5, 1, 2]}


def in_folds(marker, frame=TRIAL, **shift):
    return analyse(frame, markers={"ID50": marker}, shift=FOLDS | shift)


@pytest.mark.parametrize(
    ("marker", "values"),
    [
        ({"transform": "log2"}, lambda it: it),
        ({"transform": "log"}, lambda it: it),
        ({"logged": 10}, np.log10),
        ({"logged": 2}, np.log2),
        ({"logged": "e"}, np.log),
    ],
    ids=["log2", "log", "logged 10", "logged 2", "logged e"],
)
def test_a_fold_change_means_the_same_on_every_log_scale(marker, values):
    expected = in_folds({"column": "titre", "transform": "log10", "lloq": 20}).estimates
    frame = TRIAL.assign(titre=values(TRIAL["titre"]))
    found = in_folds({"column": "titre", "lloq": float(values(20)), **marker}, frame).estimates
    columns = ["estimate", "se", "fold_change", "marker_mean"]
    np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-6, atol=1e-10)


def test_each_shift_has_its_fold_change_and_geometric_mean():
    result = analyse(
        TRIAL, markers=[{"column": "titre", "transform": "log10"}], shift=FOLDS, sampling={"probability": "g"}
    )
    assayed, means = TRIAL.dropna(), rows(result.estimates)
    assert means["fold_change"].tolist() == [0.5, 1, 2]
    geometric = stats.gmean(assayed["titre"], weights=1 / assayed["g"])
    np.testing.assert_allclose(means["marker_mean"], geometric * np.array([0.5, 1, 2]))
    plain = rows(analyse(TRIAL).estimates)
    assert plain["fold_change"].isna().all() and np.diff(plain["marker_mean"]) == pytest.approx([0.5, 0.5])


def test_a_named_shift_is_a_labelled_point_outside_the_working_model():
    marker = {"column": "titre", "transform": "log10"}
    plain, named = in_folds(marker), in_folds(marker, named={"Delta": 0.4, "Half": 0.5})
    assert rows(named.estimates)["label"].tolist() == ["Delta", "Half", "", ""]
    alone = rows(in_folds(marker, fold_changes=[0.4, 1]).estimates, fold_change=0.4)
    assert rows(named.estimates, label="Delta")["estimate"].item() == pytest.approx(alone["estimate"].item())
    pd.testing.assert_frame_equal(plain.msm, named.msm)
    pd.testing.assert_frame_equal(plain.ranking, named.ranking)
    assert len(named.diagnostics) == 4


def test_named_folds_are_not_taken_for_another_markers_deltas():
    markers = [{"column": "titre", "logged": 10}, {"column": "B", "shift": {"deltas": [0, 1]}}]
    result = analyse(TRIAL.assign(titre=TRIAL["A"]), markers=markers, shift=FOLDS | {"named": {"Delta": 0.4}})
    assert rows(result.estimates, marker="B")["delta"].tolist() == [0, 1]
    assert "in another unit" in rows(result.notes, marker="B")["note"].sum()


def test_fold_rise_is_the_difference_of_logarithms_after_the_limits():
    before = np.random.default_rng(1).lognormal(3, 0.5, len(TRIAL))
    frame = TRIAL.assign(pre=np.where(TRIAL["id"] % 50 == 0, np.nan, before))
    rise = np.log2(frame["titre"].mask(frame["titre"] < 10, 5) / frame["pre"].mask(frame["pre"] < 10, 5))
    result = in_folds({"column": "titre", "baseline": "pre", "transform": "log2", "lloq": 10}, frame)
    assert_same_numbers(result, in_folds({"column": "rise", "logged": 2}, frame.assign(rise=rise)), rtol=1e-7)
    assert "with no baseline value taken as not assayed" in result.notes["note"].sum()


@pytest.mark.parametrize("delta", [-0.7, 0.4, 3.0])
def test_a_taper_moves_everyone_within_the_bounds_and_its_H_carries_any_mean(delta):
    a, law = np.linspace(-2, 2, 40_001)[1:-1], stats.truncnorm(-2, 2)
    shift = Policy(lower=-2.0, upper=2.0, tapered=True).at(delta, a, np.ones(len(a)))
    moved, mass = shift.apply(a), law.pdf(a) / law.pdf(a).sum()
    assert (np.sign(moved - a) == np.sign(delta)).all() and (np.abs(moved) < 2).all() and (np.diff(moved) > 0).all()
    for f in (np.ones_like, np.exp):
        assert mass @ (shift.ratio(a, law.pdf) * f(a)) == pytest.approx(mass @ f(moved), rel=1e-3)


def test_a_taper_on_a_grid_stops_at_the_last_level():
    a, mass = np.arange(5.0), np.array([0.1, 0.2, 0.3, 0.25, 0.15])
    grid = Grid(a, 1.0)
    shift = Policy(lower=0.0, upper=4.0, grid=grid, tapered=True).at(2, a, mass)
    assert shift.apply(a).tolist() == [2, 3, 4, 4, 4]
    assert shift.ratio(a, lambda it: mass[grid.index(it)]) * mass == pytest.approx([0, 0, 0.1, 0.2, 0.7])


def echoing(n=6000):
    rng = np.random.default_rng(0)
    age, cause = rng.normal(size=(2, n))
    time = 365 * rng.exponential(size=n) / np.exp(-3.2 - cause)
    y = (time < 365).astype(int)
    assayed = np.where(y | (rng.random(n) < 0.15), 1.0, np.nan)
    echo = 0.7 * cause + 0.7 * rng.normal(size=n)
    return pd.DataFrame(
        {"age": age, "Y": y, "cause": 10 ** (cause * assayed), "echo": echo * assayed, "days": time.clip(max=365)}
    )


@pytest.mark.parametrize("outcome", ["Y", {"column": "Y", "time": "days"}], ids=["binary", "timed"])
def test_an_echo_stands_out_alone_and_not_once_adjusted(outcome):
    markers = {
        "cause": {"transform": "log10", "adjust": "echo"},
        "alone": "echo",
        "adjusted": {"column": "echo", "adjust": ["cause"]},
    }
    result = analyse(echoing(), id=None, covariates=["age"], markers=markers, outcome=outcome, learners="default")
    evidence = result.evidence.set_index("marker")
    assert evidence["p_value"][["cause", "alone"]].max() < 1e-6 and evidence["p_value"]["adjusted"] > 0.05
    assert evidence["lower"]["cause"] < np.exp(-1) < evidence["upper"]["cause"]
    ratios = rows(result.estimates, quantity="ratio", delta=0.5).set_index("marker")
    assert ratios["upper"]["alone"] < 0.9 and ratios["lower"]["adjusted"] < 1 < ratios["upper"]["adjusted"]


def test_a_raw_titre_is_held_fixed_as_a_logarithm():
    result = analyse(echoing(), id=None, covariates=["age"], markers=[{"column": "echo", "adjust": "cause"}])
    assert rows(result.estimates, quantity="ratio", delta=0.5)["p_value"].item() > 0.05
    assert "its logarithm is used" in result.notes["note"].sum()


def test_the_findings_say_when_the_policy_allows_little_of_a_named_shift():
    marker = {"column": "titre", "transform": "log10", "lloq": 80, "unit": "IU/mL"}
    full, tapered = (findings(in_folds(marker, named={"V": 0.25}, policy=it))[2] for it in ("additive", "tapered"))
    assert full.startswith("Against V (ID50 4 times lower, geometric mean") and "IU/mL" in full
    assert "The policy allows only" in tapered and "The policy" not in full


def test_what_is_held_fixed_may_be_words_or_missing_and_a_formula_must_name_it():
    status = np.where(TRIAL["B"] > 5, "positive", "naive")
    frame = TRIAL.assign(status=np.where(TRIAL["A"].notna() & (TRIAL["id"] > 20), status, None))
    learners = {"preset": "parametric", "outcome": "~ A + age"}
    result = analyse(frame, markers=[{"column": "A", "adjust": "status"}], learners=learners)
    assert result.evidence["assayed"].item() == frame["status"].count()
    assert "no value of status" in (notes := result.notes["note"].sum()) and "has no term for status" in notes


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"shift": FOLDS}, "not on a log scale"),
        ({"shift": FOLDS | {"deltas": [1]}}, "one or the other"),
        ({"shift": {"fold_changes": [-2.5]}}, "2.5 times less is 0.4"),
        ({"markers": [{"column": "A", "logged": 10, "transform": "log2"}]}, "Give only one"),
        ({"markers": [{"column": "titre", "logged": 10}]}, "in place of `logged`"),
        ({"markers": [{"column": "A", "logged": True}]}, "10, 2 or e"),
        ({"markers": [{"column": "A", "adjust": "A"}]}, "cannot be held fixed"),
        ({"markers": [{"column": "A", "adjust": "Y"}]}, "is the outcome"),
        ({"markers": [{"column": "titre", "baseline": "A"}]}, "baseline is not positive"),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, phrase):
    with pytest.raises(txshift.StudyError, match=phrase):
        analyse(TRIAL, **changes)


def test_estimate_takes_a_study_file(tmp_path):
    study = write_study(tmp_path, TRIAL)
    assert_same_numbers(txshift.estimate(study), txshift.estimate(TRIAL, **STUDY))
    (tmp_path / "elsewhere").mkdir()
    moved = study.rename(tmp_path / "elsewhere" / "study.yaml")
    result = txshift.estimate(str(moved), data_dir=tmp_path, markers=["B"])
    assert result.evidence["marker"].tolist() == ["B"] and set(result.manifest["inputs"]) == {"study.yaml", "trial.csv"}
    with pytest.raises(txshift.StudyError, match="name them in a study file"):
        txshift.estimate(tmp_path / "trial.csv")
