"""`regression` and `descriptives`, against R and against plain arithmetic."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SHARED, analyse, make_trial, needs_shared, rows

import txshift
from txshift.simulation.designs import DESIGNS

TRIAL = make_trial(1500)
KNOWN = {"probability": "g"}
IN_R = {
    "cox": {"cd8": (-1.21285783, 0.31894731), "cd4": (-0.33401559, 0.21162628)},
    "logistic": {"cd8": (-1.24160928, 0.33298750), "cd4": (-0.34084004, 0.21619955)},
}
TIMED = {"column": "HIVwk28preunbl", "time": "HIVwk28preunblfu", "horizon": 578}


@needs_shared
@pytest.mark.parametrize(
    ("model", "outcome", "sampling"),
    [
        ("logistic", "HIVwk28preunbl", {"covariates": []}),
        ("logistic", "HIVwk28preunbl", {"weight": "w"}),
        ("cox", TIMED, {"weight": "w"}),
        ("cox", TIMED, {"covariates": [], "min_follow_up": 0}),
    ],
)
def test_hvtn505_gives_the_coefficients_of_coxph_and_svyglm(model, outcome, sampling):
    files = ("primary505_for_sharing.csv", "followup.csv", "hvtn505_for_analysis.csv")
    cohort, times, assays = (pd.read_csv(SHARED / "hvtn505" / name) for name in files)
    trial = cohort.merge(times).query("trt == 1").merge(assays.filter(regex="pub_id|scaled"), how="left")
    trial["w"] = np.where(trial["HIVwk28preunbl"] == 1, 27 / 25, 1134 / 125) + 0 * trial["cd8_score_scaled"]
    markers, covariates = {it: f"{it}_score_scaled" for it in IN_R[model]}, ["age", "racecc", "BMI", "bhvrisk"]
    settings = {"outcome": outcome, "sampling": sampling, "learners": "parametric", "shift": {"deltas": 0}}
    found = rows(txshift.estimate(trial, markers=markers, covariates=covariates, **settings).regression, per="unit")
    coefficients, errors = np.array(list(IN_R[model].values())).T
    np.testing.assert_allclose(found["coefficient"], coefficients, atol=1e-6, rtol=0)
    np.testing.assert_allclose(found["se"], errors, rtol=1e-5)
    assert set(found["model"]) == {model}


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_heavy_ties_and_unequal_weights_give_what_coxph_gives(tmp_path):
    trial = DESIGNS["common"].draw(np.random.default_rng(0), 800).query("arm == 1")
    trial = trial.assign(
        days=np.ceil(trial["days"] / 90), weight=trial["weight"] * (1 + 0.2 * trial["Y"] * trial["risk"])
    )
    trial.to_csv(tmp_path / "trial.csv")
    script = (
        "library(survival); d = read.csv('trial.csv'); "
        "f = coxph(Surv(days, Y == 1 & days <= 4) ~ A + age + risk, d, weights = weight, robust = TRUE); "
        "cat(format(c(coef(f)[1], sqrt(vcov(f)[1, 1])), digits = 12))"
    )
    expected = subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path, text=True).split()
    outcome, sampling = {"column": "Y", "time": "days", "horizon": 4}, {"weight": "weight", "min_follow_up": 0}
    result = analyse(trial, id=None, covariates=["age", "risk"], outcome=outcome, sampling=sampling)
    found = rows(result.regression, per="unit")[["coefficient", "se"]]
    np.testing.assert_allclose(found.iloc[0], np.array(expected, float), rtol=1e-6)


def test_a_coefficient_is_given_per_unit_per_sd_and_per_tenfold():
    result = analyse(TRIAL, markers=[{"column": "A", "logged": 2}, "B"])
    unit, sd, tenfold = rows(result.regression, marker="A")["coefficient"]
    assert [sd, tenfold] == pytest.approx([unit * rows(result.evidence, marker="A")["sd"].item(), unit * np.log2(10)])
    assert rows(result.regression, marker="B")["per"].tolist() == ["unit", "sd"]
    np.testing.assert_allclose(result.regression["ratio"], np.exp(result.regression["coefficient"]))


def test_a_continuous_outcome_gets_weighted_least_squares():
    trial = TRIAL.assign(Y=TRIAL["A_full"] ** 2 + TRIAL["risk"])
    result, assayed = analyse(trial, covariates=["risk"], sampling=KNOWN), trial.dropna()
    X, roots = assayed[["A", "risk"]].assign(one=1).to_numpy(), assayed["g"].to_numpy() ** -0.5
    row = rows(result.regression, per="unit").iloc[0]
    assert row["coefficient"] == pytest.approx(np.linalg.lstsq(X * roots[:, None], assayed["Y"] * roots)[0][0])
    assert row["model"] == "linear" and np.isnan(row["ratio"]) and row["lower"] < row["coefficient"] < row["upper"]
    assert result.descriptives["group"].tolist() == ["all"]


@pytest.mark.parametrize("outcome", ["Y", {"column": "Y", "time": "days"}], ids=["binary", "timed"])
def test_a_regression_with_no_finite_estimate_says_so(outcome):
    trial = TRIAL.assign(A=TRIAL["A"].clip(lower=0) * (1 - TRIAL["Y"]), days=400 - TRIAL["Y"] * (TRIAL["id"] % 300))
    found = analyse(trial, outcome=outcome).regression
    assert found["coefficient"].isna().all() and set(found["caution"]) == {"it has no finite estimate"}


def with_cases(count, **columns):
    """The first `count` are the cases. All of them are assayed, and half of the rest."""
    is_case = TRIAL["id"] <= count
    return TRIAL.assign(
        A=TRIAL["A_full"].where(is_case | (TRIAL["id"] // 12 % 2 == 0)),
        Y=1 * is_case,
        days=400 - is_case * TRIAL["id"],
        **columns,
    )


@pytest.mark.parametrize("outcome", ["Y", {"column": "Y", "time": "days", "horizon": 400}], ids=["binary", "timed"])
@pytest.mark.parametrize(
    ("trial", "changes", "caution"),
    [
        (with_cases(10), {}, "only 10 effective cases"),
        (with_cases(30), {}, ""),
        (with_cases(30), {"level": 0.99}, "only 30 effective cases"),
        (with_cases(60, home=TRIAL["id"] % 12), {"cluster": "home"}, "only 12 effective clusters of cases"),
    ],
    ids=["few", "enough", "too few for the level", "few clusters"],
)
def test_a_sandwich_that_rests_on_few_cases_has_a_caution(outcome, trial, changes, caution):
    settings = {"covariates": ["age"], "shift": {"deltas": [0]}}
    result = analyse(trial, outcome=outcome, **settings | changes)
    for table in (result.regression, result.tertile_ratios):
        assert table["coefficient"].notna().all()
        assert all(caution in found if caution else not found for found in table["caution"])


def test_the_report_gives_a_ratio_from_few_cases_with_its_caution(tmp_path):
    analyse(with_cases(10)).save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert re.search(r"on main terms gives .* per SD\..* Take care: its variance rests on only 10 effective", page)


def test_descriptives_are_weighted_response_rates_and_geometric_means():
    trial = TRIAL.assign(A=100 * 10 ** TRIAL["A"])
    result = analyse(trial, markers=[{"column": "A", "lloq": 30, "transform": "log10"}, "B"], sampling=KNOWN)
    for y, group in ((1, "case"), (0, "non-case")):
        own, row = trial.dropna().query(f"Y == {y}"), rows(result.descriptives, marker="A", group=group).iloc[0]
        assert row["assayed"] == len(own) and row["lower"] < row["mean"] < row["upper"]
        assert row["responders"] == pytest.approx(np.average(own["A"] >= 30, weights=1 / own["g"]))
        assert row["mean"] == pytest.approx(stats.gmean(own["A"].mask(own["A"] < 30, 15), weights=1 / own["g"]))
    assert rows(result.descriptives, marker="B")["responders"].isna().all()


def test_correlations_are_spearmans():
    trial = TRIAL.assign(B=np.exp(TRIAL["A_full"] + TRIAL["age"] / 9))
    result = analyse(trial, markers=["A_full", "B"], sampling={"whole_cohort": True})
    assert result.manifest["correlations"][0][1] == pytest.approx(
        stats.spearmanr(trial["A_full"], trial["B"])[0], abs=1e-3
    )
