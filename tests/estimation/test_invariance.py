"""What must not change the answer, and hard data that must give a finite one or a reason."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import STUDY, analyse, assert_same_numbers, make_trial, rows

import txshift

TRIAL = make_trial(300)
LEARNERS = st.sampled_from(["parametric", "default", {"preset": "paper", "outcome": "hal"}])


@given(st.sampled_from([1e-6, 0.03, 7.0, 1e5]), st.floats(-50, 50), LEARNERS, st.sampled_from(["additive", "bounded"]))
def test_the_markers_unit_and_origin(unit, origin, learners, policy):
    rounded = TRIAL.assign(A=TRIAL["A"].round(1))  # shifted values then land exactly on knots and bounds
    original, converted = (
        analyse(frame, learners=learners, shift={"deltas": [-0.5 * size, 0.5 * size], "policy": policy})
        for frame, size in ((rounded, 1), (rounded.assign(A=unit * (rounded["A"] + origin)), unit))
    )
    np.testing.assert_allclose(
        original.estimates[["estimate", "se"]], converted.estimates[["estimate", "se"]], rtol=1e-4
    )
    np.testing.assert_allclose(original.ranking["estimate"], converted.ranking["estimate"], rtol=1e-4)


@given(st.integers(0, 999), st.permutations(STUDY["covariates"]), LEARNERS, st.sampled_from(["id", None]))
def test_row_and_covariate_order(seed, covariates, learners, id_column):
    settings = {"learners": learners, "id": id_column, "cross_fit": 2}
    shuffled = TRIAL.sample(frac=1, random_state=seed)[TRIAL.columns[::-1]]
    assert_same_numbers(analyse(TRIAL, **settings), analyse(shuffled, covariates=covariates, **settings), rtol=0)


@pytest.mark.parametrize("id_column", ["id", None])
@pytest.mark.parametrize(
    ("count", "role"),
    [
        (100, {"cluster": "place"}),
        (12, {"covariates": ["age", "place"]}),
        # Some sites are then alike but for their markers. Plain GLMs have no finite fit to so many.
        (12, {"covariates": ["place"], "learners": "default"}),
    ],
    ids=["households", "sites", "sites alone"],
)
@pytest.mark.slow
def test_the_names_of_clusters_and_sites(count, role, id_column):
    place, settings = TRIAL["id"] % count, {"id": id_column, "cross_fit": 2, "marker_sets": {"both": ["A", "B"]}}
    original, renamed = (
        analyse(TRIAL.assign(place=numbers.map("place {}".format)), **settings | role)
        for numbers in (place, (7 * place + 5) % count)
    )
    assert_same_numbers(original, renamed, rtol=1e-5)
    np.testing.assert_allclose(original.prediction["auc"], renamed.prediction["auc"], rtol=1e-5)


def test_workers_and_other_markers():
    alone = analyse(TRIAL, learners="default")
    panel = [analyse(TRIAL, learners="default", markers=["B", "A", "A_full"], workers=count) for count in (1, 2)]
    assert_same_numbers(*panel, rtol=0)
    assert rows(panel[1].estimates, marker="A")["estimate"].tolist() == rows(alone.estimates)["estimate"].tolist()


def with_cases(count):
    cases = TRIAL.dropna().query("Y == 1").index[:count]
    return TRIAL.assign(Y=1 * TRIAL.index.isin(cases))


HARD = {
    "one case": with_cases(1),
    "two cases": with_cases(2),
    "the marker separates": TRIAL.assign(Y=1 * (TRIAL["A_full"] < -1)),
    "a covariate separates": TRIAL.assign(Y=TRIAL["risk"]),
    "every case is assayed": TRIAL.assign(A=TRIAL["A"].fillna(TRIAL["A_full"].where(TRIAL["Y"] == 1))),
    "a whole group is assayed": TRIAL.assign(A=TRIAL["A"].fillna(TRIAL["A_full"].where(TRIAL["risk"] == 1))),
    "everyone is assayed": TRIAL.assign(A=TRIAL["A_full"]),
    "collinear covariates": TRIAL.assign(age=2 * TRIAL["risk"]),
    "an outlier": TRIAL.assign(A=TRIAL["A"].where(TRIAL["A"] < TRIAL["A"].max()).fillna(1e4 + 0 * TRIAL["A"])),
}


@pytest.mark.parametrize("cross_fit", [1, 3])
@pytest.mark.parametrize("learners", ["parametric", "default", {"preset": "paper", "outcome": "hal"}], ids=str)
@pytest.mark.parametrize("case", HARD)
@pytest.mark.slow
def test_hard_data_give_a_finite_answer(case, learners, cross_fit):
    result = analyse(HARD[case], learners=learners, cross_fit=cross_fit)
    assert np.isfinite(rows(result.estimates, estimator=None)[["estimate", "se", "lower", "upper"]]).all(axis=None)
    assert rows(result.estimates)["estimate"].between(0, 1).all()
    assert rows(result.estimates, delta=0)["estimate"].item() == pytest.approx(HARD[case]["Y"].mean(), abs=1e-5)


def test_few_cases_and_separation_are_noted():
    assert analyse(HARD["two cases"]).notes["note"].str.contains("Only 2 cases assayed").any()
    assert analyse(HARD["the marker separates"]).notes["note"].str.contains("separation").any()


def test_no_assayed_case_gives_a_reason():
    with pytest.raises(txshift.StudyError, match="none of the cases was assayed"):
        analyse(TRIAL.assign(A=TRIAL["A"].where(TRIAL["Y"] == 0)))
