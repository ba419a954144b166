"""Markers of two or three levels, and trials of several vaccine arms."""

import numpy as np
import pytest
from support import findings, needs_shared, rows
from timed_trial import TIMED, TIMES, timed_trial, write_timed_study

import txshift
from txshift.errors import StudyError
from txshift.estimation.follow_up import cumulative_incidence

TRIAL = timed_trial(4000)


def plain(people):
    return cumulative_incidence(people["days"].values, *[people["event"].values == 1] * 2, np.array([270]))[0]


def test_each_level_has_the_risk_of_those_who_have_it():
    names = ["low", "middle", "high"]
    trial = TRIAL.assign(full=np.array(names)[np.digitize(TRIAL["ab_full"], [1.7, 2.3])])
    trial["band"] = trial["full"].where(trial["ab"].notna())
    with pytest.raises(StudyError, match="levels: "):
        txshift.estimate(trial, **TIMED | {"markers": ["band"]})
    result = txshift.estimate(trial, **TIMED | {"markers": [{"column": "band", "levels": names}]})
    risks = rows(result.levels, kind="controlled")
    truth = [plain(trial.query("arm == 1 and full == @name")) for name in names]
    assert risks["value"].tolist() == [0, 1, 2] and risks["estimate"].tolist() == pytest.approx(truth, rel=0.15)
    efficacy = rows(result.levels, kind="controlled", quantity="efficacy")["estimate"].to_numpy()
    assert efficacy == pytest.approx(1 - risks["estimate"].to_numpy() / plain(trial.query("arm == 0")))
    assert "If everyone had band = high, the predicted efficacy is" in str(findings(result))


@needs_shared
@pytest.mark.parametrize("learners", ["default", "parametric"])
def test_a_responder_flag_has_the_risk_if_all_responded_and_if_none_did(tmp_path, learners):
    study = write_timed_study(
        tmp_path, markers=["responder"], learners=learners, by="sero", estimators=["tmle", "spline"]
    )
    result = txshift.estimate(study, data_dir=TIMES)
    none, everyone = rows(result.levels, kind="controlled").itertuples()
    assert (none.value, everyone.value, none.support) == (0, 1, "ok") and everyone.upper < none.upper
    share = result.descriptives["mean"].iloc[1]
    assert share * everyone.estimate + (1 - share) * none.estimate == pytest.approx(0.1176, rel=0.05)
    result.save(tmp_path / "out")
    assert "If everyone had this level" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_doses_are_pooled_and_each_is_compared_with_the_whole_placebo_arm():
    trial = TRIAL.assign(dose=np.where(TRIAL["arm"] == 0, "placebo", np.where(TRIAL.index % 4 == 1, "low", "high")))
    study = TIMED | {"shift": {"deltas": [0, 0.2]}, "learners": {"preset": "parametric", "censoring": "~ 1"}}
    arm = {"column": "dose", "vaccine": ["low", "high"], "placebo": "placebo"}
    pooled = txshift.estimate(trial, **study | {"arm": arm, "by": "dose"})
    assert pooled.estimates.equals(txshift.estimate(trial, **study).estimates)
    efficacy = rows(pooled.subgroups, quantity="efficacy", delta=0).set_index("group")["estimate"]
    expected = {it: 1 - plain(trial[trial["dose"] == it]) / plain(trial.query("arm == 0")) for it in ("high", "low")}
    assert efficacy.to_dict() == pytest.approx(expected, abs=1e-6)
    with pytest.raises(StudyError, match="it is the arm"):
        txshift.estimate(trial, **study | {"by": "arm"})
