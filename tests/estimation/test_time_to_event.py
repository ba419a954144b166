"""Risk by a horizon, against Kaplan–Meier, Aalen–Johansen, Cox and the binary analysis."""

import io
import shutil
import subprocess
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import (
    SHARED,
    analyse,
    assert_same_numbers,
    findings,
    make_trial,
    needs_shared,
    rows,
    with_placebo,
    write_study,
)

import txshift
from txshift.estimation.cox import Cox, RiskSets, fit_hazards
from txshift.estimation.data import Columns
from txshift.estimation.follow_up import Times
from txshift.flows.cli import main
from txshift.pipeline.local import Computed
from txshift.simulation.scenario import make_scenario
from txshift.simulation.truth import true_values
from txshift.stages.follow_up import FollowUp
from txshift.words import day

TIMED = {"column": "Y", "time": "days", "horizon": 365}
ARM = {"column": "arm", "vaccine": 1, "placebo": 0}
UNADJUSTED = {"preset": "parametric", "censoring": "~ 1"}


def drawn(design, n, seed=0):
    trial = make_scenario({"design": design}).process.draw(np.random.default_rng(seed), n)
    return trial.assign(id=range(len(trial)))


def timed(frame, **changes):
    return analyse(frame, **{"outcome": TIMED, "arm": ARM, "covariates": ["age", "risk", "group"]} | changes)


def notes(result):
    return " ".join(result.notes["note"])


def unshifted(result, quantity="mean"):
    return rows(result.estimates, delta=0, quantity=quantity, estimator=None)


def in_r(script, frame, folder):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(survival)"]).returncode:
        pytest.skip("R's survival package is not installed")
    frame.to_csv(folder / "trial.csv", index=False)
    script = f"library(survival); d <- read.csv('trial.csv'); cat(format({script}, digits = 15))"
    return np.loadtxt(io.StringIO(subprocess.check_output(["Rscript", "-e", script], cwd=folder, text=True)))


@needs_shared
@pytest.mark.parametrize(
    ("horizon", "vaccine", "placebo"),
    [
        (365, (0.02334818, 0.00551607), (0.02445966, 0.00561410)),
        (500, (0.03630434, 0.00730365), (0.02651343, 0.00596613)),
        (578, (0.04067009, 0.00789609), (0.02879861, 0.00637476)),
    ],
)
def test_hvtn505_gives_the_kaplan_meier_table(horizon, vaccine, placebo):
    names = ("primary505_for_sharing", "followup", "hvtn505_for_analysis")
    primary, times, assays = (pd.read_csv(SHARED / "hvtn505" / f"{name}.csv") for name in names)
    trial = primary.merge(times[["pub_id", "HIVwk28preunblfu"]]).merge(assays[["pub_id", "cd8_score_scaled"]], "left")
    result = txshift.estimate(
        trial,
        id="pub_id",
        arm={"column": "trt", "placebo": 0},
        outcome={"column": "HIVwk28preunbl", "time": "HIVwk28preunblfu", "horizon": horizon},
        covariates=["age", "racecc", "BMI", "bhvrisk"],
        markers=["cd8_score_scaled"],
        shift={"deltas": [0]},
        learners={"censoring": "~ 1"},
    )
    (risk, se), (control, control_se), n = vaccine, placebo, 1161
    np.testing.assert_allclose(
        unshifted(result)[["estimate", "se"]], [[risk, se * np.sqrt(n / (n - 1))]] * 2, atol=2e-8
    )
    log_se = np.hypot(se / risk, control_se / control)
    expected = [[1 - risk / control, risk / control * log_se]] * 2
    np.testing.assert_allclose(unshifted(result, "efficacy")[["estimate", "se"]], expected, atol=2e-6)
    assert result.manifest["cohort"]["time_to_event"]["min_follow_up"] == (500 if horizon == 500 else 505)


@pytest.mark.parametrize("learners", [UNADJUSTED, "default"], ids=str)
@pytest.mark.slow
def test_two_causes_give_aalen_johansen(tmp_path, learners):
    trial = drawn("competing", 1500).query("arm == 1")
    fit = "summary(survfit(Surv(days, factor(Y)) ~ 1, d), times = 365)"
    risk, se = in_r(f"with({fit}, c(pstate[2], std.err[2]))", trial, tmp_path)
    result = timed(trial, arm=None, outcome=TIMED | {"competing": 2}, learners=learners)
    np.testing.assert_allclose(
        unshifted(result)[["estimate", "se"]], [[risk, se * np.sqrt(1500 / 1499)]] * 2, rtol=1e-6
    )
    assert result.manifest["cohort"]["time_to_event"]["incidence"]["Cohort"]["risk"][-1] == pytest.approx(risk)


@pytest.mark.slow
def test_our_cox_model_is_rs(tmp_path):
    trial = drawn("common", 800).dropna(subset="A")
    fit = "coxph(Surv(days, Y) ~ A + age, d, weights = weight, ties = 'breslow', robust = TRUE)"
    expected = in_r(f"with({fit}, c(coefficients, sqrt(diag(var))))", trial, tmp_path)
    sets, weights = RiskSets(trial["days"].to_numpy(), trial["Y"].to_numpy() == 1), trial["weight"].to_numpy()
    X = trial[["A", "age"]].to_numpy()
    model, _ = fit_hazards(partial(Cox, sets, X, weights), X, np.zeros(X.shape[1]), 1)
    influence = weights[:, None] * model.score_residuals() @ np.linalg.inv(model.information())
    np.testing.assert_allclose([*model.coefficients, *np.linalg.norm(influence, axis=0)], expected, rtol=1e-6)


def test_the_influence_of_censoring_by_covariates_is_the_jackknifes():
    trial = drawn("common", 300).query("arm == 1")
    days, W = trial["days"].to_numpy(), trial[["age", "risk"]].to_numpy()
    y = (trial["Y"] == 1).to_numpy() & (days <= 365)

    def risk_and_influence(kept):
        times = Times(np.minimum(days, 365)[kept], y[kept], 365, 180)
        stage = FollowUp(
            cluster=None,
            times=times,
            W=Columns(W[kept], ("age", "risk")),
            formula="~ age + risk",
            truncate=False,
            pools=False,
        )
        fit = (read := Computed())(stage)
        events = fit.weight * fit.inflation * y[kept]
        return events.mean(), stage.retention(read).influence(events - fit.weight * events.mean(), events)

    risk, influence = risk_and_influence(np.arange(300))
    left_out = np.array([risk_and_influence(np.arange(300) != row)[0] for row in range(300)])
    jackknife = 299 * (risk - left_out)
    assert np.std(influence - jackknife) < 0.1 * jackknife.std()


@pytest.mark.parametrize("settings", [{"learners": "default"}, {"sampling": {"probability": "g"}}], ids=str)
def test_with_nobody_censored_it_is_the_binary_analysis(settings):
    trial = with_placebo(make_trial()).rename(columns={"trt": "arm"})
    trial["days"] = np.where(trial["Y"] == 1, 1 + trial["id"] % 365, 365 + trial["id"] % 50)
    by_horizon, binary = analyse(trial, outcome=TIMED, arm=ARM, **settings), analyse(trial, arm=ARM, **settings)
    assert_same_numbers(by_horizon, binary, rtol=1e-7)
    assert by_horizon.evidence["measure"].item() == "hazard ratio"


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"learners": {"preset": "parametric", "outcome": "~ age"}},
        {"sampling": {"weight": "weight"}},
        {"sampling": {"weight": "of_all"}},
        {"sampling": {"strata": "group"}, "correction": "reweighted", "fluctuation": "covariate"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_common_event_with_dropout_by_risk_and_a_least_follow_up_is_unbiased(settings):
    scenario, trial = make_scenario({"design": "common", "deltas": [-0.5, 0, 0.5]}), drawn("common", 8000)
    non_cases = (trial["arm"] == 1) & (trial["Y"] == 0)
    trial["of_all"] = trial["weight"] * np.where(non_cases, non_cases.sum() / trial["weight"][non_cases].sum(), 1)
    result = timed(trial, **settings)
    truth = pd.DataFrame(true_values(scenario.process, scenario.studies()["default"].shift))
    both = result.estimates.merge(truth).query("quantity in ('mean', 'efficacy')")
    assert len(both) == 12 and (abs(both["estimate"] - both["truth"]) < 3.3 * both["se"]).all()
    assert "modelled by Cox regression" in notes(result)
    row = result.evidence.iloc[0]  # the odds ratio is constant, so the hazard ratio is a little nearer to 1
    assert 0.4 < row["estimate"] < 0.55


def test_the_hazard_ratio_is_the_models_even_for_a_common_event():
    rng, n = np.random.default_rng(0), 20_000
    a, age = rng.normal(size=(2, n))
    event, last = 400 * rng.exponential(size=n) / np.exp(-0.8 * a + 0.5 * age), rng.uniform(50, 700, n)
    y, days = event <= last, np.minimum(event, last)
    assayed = rng.random(n) < np.where(y, 0.5, 0.2 * (days >= 200))
    trial = pd.DataFrame({"id": range(n), "age": age, "Y": y, "days": days, "A": np.where(assayed, a, np.nan)})
    row = timed(trial, arm=None, covariates=["age"], shift={"deltas": [0]}).evidence.iloc[0]
    assert abs(np.log(row["estimate"]) / row["sd"] + 0.8) < 0.75 * np.log(row["upper"] / row["lower"]) < 0.07


TRIAL = drawn("completers", 1600)


def test_the_horizon_and_the_least_follow_up_are_found_and_shown(tmp_path, capsys):
    settings = {"outcome": TIMED | {"horizon": None}, "arm": ARM, "covariates": ["age"]}
    assert main(["check", str(write_study(tmp_path, TRIAL, **settings))]) == 0
    assayed, printed = TRIAL.dropna(subset="A"), capsys.readouterr().out
    horizon, least = assayed.query("Y == 1")["days"].max(), assayed.query("Y == 0")["days"].min()
    assert f"risks are by day {horizon:g}: the last event" in printed and f"followed until day {least:g}." in printed
    given = timed(TRIAL, sampling={"min_follow_up": 350})
    assert given.manifest["cohort"]["time_to_event"]["min_follow_up"] == 350 and "are not used" in notes(given)


def test_one_stray_assay_does_not_hide_the_rule():
    stray = TRIAL.copy()
    stray.loc[stray.query("arm == 1 and Y == 0")["days"].idxmin(), "A"] = 0.0
    assert "give it as `sampling.min_follow_up`" in notes(timed(stray)) and "give it as" not in notes(timed(TRIAL))


def test_zero_days_ties_and_row_order_are_ordinary():
    coarse = TRIAL.assign(days=np.where(TRIAL["id"] % 40 == 0, 0, np.ceil(TRIAL["days"] / 73) * 73))
    coarse["A"] = coarse["A"].where((coarse["days"] > 0) | (coarse["Y"] == 1))
    result = timed(coarse, id=None, learners=UNADJUSTED)
    assert_same_numbers(result, timed(coarse.sample(frac=1, random_state=0), id=None, learners=UNADJUSTED), rtol=1e-9)
    vaccinees = coarse.query("arm == 1")
    hazards = [
        (vaccinees["Y"] * (vaccinees["days"] == it)).sum() / (vaccinees["days"] >= it).sum() for it in range(366)
    ]
    assert unshifted(result)["estimate"].tolist() == pytest.approx([1 - np.prod(1 - np.array(hazards))] * 2)


def test_a_horizon_that_almost_nobody_reaches_is_flagged():
    result = timed(TRIAL, outcome=TIMED | {"horizon": 597})
    assert "reached day 597" in notes(result) and "ok" not in set(result.estimates["support"])


def two_sites(last_day, seed=0):
    """The risk by day 365 is known. `last_day` gives the end of follow-up from the site."""
    rng, n = np.random.default_rng(seed), 10_000
    site, a = rng.binomial(1, 0.4, n), rng.normal(size=n)
    hazard = np.exp(-2.6 + 1.3 * site - 0.7 * a)
    event, last = np.ceil(365 * rng.exponential(size=n) / hazard), last_day(rng, site)
    trial = pd.DataFrame({"id": range(n), "site": site, "Y": event <= last, "days": np.minimum(event, last), "all": a})
    return trial.assign(A=trial["all"].where(trial["Y"] | (rng.random(n) < 0.15))), 1 - np.exp(-hazard).mean()


def by_site(trial, **changes):
    return timed(trial, **{"arm": None, "covariates": ["site"], "shift": {"deltas": [0]}} | changes)


def test_a_site_that_mostly_closes_on_one_day_is_made_up_for():
    trial, truth = two_sites(lambda rng, site: np.where(rng.random(len(site)) < 0.1 + 0.7 * site, 100, 400))
    row = unshifted(by_site(trial)).iloc[0]
    assert abs(row["estimate"] - truth) < 2.5 * row["se"] < 0.02 and row["support"] == "ok"


def test_a_site_that_never_reaches_the_horizon_is_flagged():
    result = by_site(two_sites(lambda rng, site: np.where(site, rng.integers(100, 200, len(site)), 400))[0])
    assert "no chance of being followed" in notes(result) and set(result.estimates["support"]) == {"weak"}


def test_a_marker_that_was_assayed_in_early_leavers_does_not_undo_anothers_rule():
    trial = two_sites(lambda rng, site: rng.integers(20, 600, len(site)))[0]
    trial = trial.assign(B=trial["A"], A=trial["A"].where(trial["Y"] | (trial["days"] >= 500)))
    alone, both = (by_site(trial, markers=it) for it in (["A"], ["A", "B"]))
    assert alone.manifest["cohort"]["time_to_event"]["min_follow_up"] in (500, 501)
    assert rows(both.evidence, marker="A")["estimate"].item() == pytest.approx(alone.evidence["estimate"].item())


def test_a_placebo_arm_that_stops_early_flags_efficacy_alone():
    early = (TRIAL["arm"] == 0) & (TRIAL["days"] > 180) & (TRIAL["id"] < 3190)
    result = timed(TRIAL.assign(days=TRIAL["days"].mask(early, 180), Y=TRIAL["Y"].mask(early, 0)))
    assert [unshifted(result, it)["support"].iloc[0] for it in ("mean", "efficacy")] == ["ok", "weak"]
    assert findings(result)[0].count("do not rely on it") == 1


def test_the_unit_comes_from_the_columns_name():
    named = [(1.5, "fu_yrs"), (6, "OsMonth"), (578, "HIVwk28preunblfu"), (0.25, "t")]
    assert [day(time, {"column": name}) for time, name in named] == ["year 1.5", "month 6", "day 578", "time 0.25"]


def edited(column, value):
    return TRIAL.assign(**{column: TRIAL[column].mask(TRIAL["id"] == 3, value)})


@pytest.mark.parametrize(
    ("frame", "changes", "message"),
    [
        (edited("days", -2), {}, r"'days': the follow-up time is negative in row 4"),
        (edited("days", np.nan), {}, r"'days': the follow-up time is blank in row 4"),
        (edited("Y", np.nan), {}, r"'Y': the event is blank in row 4"),
        (edited("Y", 2), {}, "under `competing`"),
        (edited("Y", 2), {"outcome": TIMED | {"case": 1}}, "Only one can mean censored"),
        (TRIAL, {"outcome": TIMED | {"horizon": 700}}, "nobody was followed for 700"),
        (TRIAL, {"outcome": {"column": "Y", "horizon": 365}}, "need `time`"),
        (TRIAL, {"covariates": ["days"]}, "it is the follow-up time"),
        (TRIAL, {"learners": {"censoring": "~ A"}}, "uses 'A'"),
        (TRIAL, {"learners": {"censoring": "sklearn.linear_model.LogisticRegression"}}, "follow a Cox model"),
        (TRIAL.rename(columns={"Y": "CNSR"}), {"outcome": TIMED | {"column": "CNSR"}}, "1 means censored"),
    ],
)
def test_unusable_times_are_named(frame, changes, message):
    with pytest.raises(txshift.StudyError, match=message):
        timed(frame, **changes)


def test_the_advice_on_blank_times_and_a_flag_of_censoring_both_end_well():
    assert len(timed(edited("days", np.nan), include={"days": {"min": 0}}).estimates)
    flagged = TRIAL.assign(CNSR=(1 - TRIAL["Y"]) * (1 + TRIAL["id"] % 2))
    assert_same_numbers(timed(flagged, outcome=TIMED | {"column": "CNSR", "case": 0}), timed(TRIAL))


def test_the_report_names_the_horizon_and_plots_incidence(tmp_path):
    result = timed(TRIAL)
    result.save(tmp_path / "out")
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for phrase in ("the risk by day 365 is", "Risk by day 365, %", "Hazard ratio per SD", "Censoring at random"):
        assert phrase in report
    assert "lost to follow-up" not in report and (tmp_path / "out" / "figures" / "incidence.png").exists()
    assert result.plot().axes[0].get_ylabel() == "Risk by day 365"
    at_risk = result.manifest["cohort"]["time_to_event"]["incidence"]["Placebo"]["at_risk"]
    assert at_risk[-1] == len(TRIAL.query("arm == 0 and days >= 365"))
