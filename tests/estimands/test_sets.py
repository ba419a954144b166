"""Markers together: the joint model, the set's test, and tertiles."""

import numpy as np
import pandas as pd
import pytest
from panels import PanelTrial
from scipy.special import expit
from support import SHARED, STUDY, analyse, computed, findings, make_trial, needs_shared, rows, write_study

import txshift
from txshift.errors import StudyError
from txshift.estimands.evidence.estimator import ScoreData, ScoreTest
from txshift.estimands.sets.estimator import set_p_value
from txshift.estimands.sets.in_turn import HeldTerms
from txshift.estimands.sets.joint import TOO_ALIKE, TOO_MANY, Joint
from txshift.estimation.clusters import Clusters
from txshift.learners.hinges import Basis
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import prepare_frame
from txshift.study.model import Study

TRIAL = make_trial(1500)
NOISE = np.random.default_rng(1).normal(size=len(TRIAL))
QUICK = {"shift": {"deltas": [0]}, "learners": "parametric"}


@needs_shared
def test_the_mock_trial_agrees_with_coxph_and_with_the_networks_gain():
    result = txshift.estimate(
        pd.read_csv(SHARED / "cohorts" / "mock_covid.csv.gz"),
        include={"ph1.D57": 1, "Bserostatus": 0, "Perprotocol": 1, "Trt": 1},
        outcome={"column": "EventIndPrimaryD57", "time": "EventTimePrimaryD57", "horizon": 164},
        covariates=["HighRiskInd", "MinorityInd", "risk_score"],
        markers={"ID50": "Day57pseudoneutid50", "Spike": "Day57bindSpike"},
        sampling={"indicator": "ph2.D57", "weight": "wt.D57"},
        marker_sets={"both": ["Spike", "ID50"], "Spike": "Spike"},
        **QUICK,
    )
    both, tertiles = rows(result.joint, set="both"), rows(result.tertile_ratios, marker="ID50")
    np.testing.assert_allclose(both[["coefficient", "se"]], [[-0.23258379, 0.3756273], [-1.34545491, 0.26666912]], 1e-5)
    np.testing.assert_allclose(
        tertiles[["coefficient", "se"]], [[-0.21810685, 0.36610337], [-1.00674468, 0.41660014]], 1e-5
    )
    assert [both["p_wald"].iloc[0], tertiles["p_overall"].iloc[0]] == pytest.approx([1.909e-08, 0.03705], rel=1e-3)
    assert rows(result.prediction, set="Spike")["gain"].item() == pytest.approx(0.776 - 0.713, abs=0.02)


@needs_shared
def test_rv144s_six_markers_agree_with_svyglm():
    cohort = pd.read_csv(SHARED / "cohorts" / "rv144_cohort.csv.gz").query("cc_cohort == 1 and trt == 'VACCINE'")
    cohort = cohort.merge(pd.read_csv(SHARED / "cohorts" / "rv144_assays.csv"), how="left")
    assayed = cohort.filter(like="primary_v2").notna().iloc[:, 0]
    share = assayed.groupby([cohort[it] for it in ("infect", "dem_sex", "vaccno", "perprot")]).transform("mean")
    study = {"outcome": {"column": "infect", "case": "Yes"}, "covariates": ["dem_sex", "BRA_risk"], **QUICK}
    study |= {"markers": "primary_*_wk26", "marker_sets": {"six": "primary_*_wk26"}, "sampling": {"weight": "w"}}
    joint = txshift.estimate(cohort.assign(w=1 / share.where(assayed)), **study).joint
    expected = {
        "adcc": [-0.078647876, 0.20478550],
        "avidity": [-0.207159622, 0.31763763],
        "cd4": [0.151901435, 0.21216229],
        "iga": [0.459044405, 0.19801577],
        "nab": [0.322951597, 0.29638048],
        "v2": [-0.568025574, 0.21760493],
    }
    assert [it.split("_")[1] for it in joint["marker"]] == list(expected)
    np.testing.assert_allclose(joint[["coefficient", "se"]], list(expected.values()), atol=1e-5)


def test_a_marker_that_only_echoes_another_loses_its_effect_beside_it():
    trial = TRIAL.assign(echo=TRIAL["A"] + 0.7 * NOISE)
    result = analyse(trial, markers=["A", "echo"], marker_sets={"pair": ["A", "echo"]})
    joint, held = result.joint.set_index("marker"), analyse(trial, markers=[{"column": "echo", "adjust": "A"}]).evidence
    assert rows(result.evidence, marker="echo")["p_value"].item() < 1e-3 < joint.loc["echo", "p_value"]
    assert joint.loc["echo", "estimate"] == pytest.approx(held["estimate"].item())
    assert any("With the others held fixed, a trend remains for A." in it for it in findings(result))


def large_set(count, kind):
    """A trial whose first marker matters, with a flag among the rest; its keys; and the markers' names."""
    rng, trial = np.random.default_rng(0), make_trial(3000)
    others = {f"m{at:02}": trial["A"] / 2 + rng.normal(size=len(trial)) for at in range(count - 2)}
    trial = trial.assign(**others, flag=np.sign(trial["B"] - 5), days=np.where(trial["Y"], 1 + trial["id"] % 90, 100))
    keys = {
        "binary": {},
        "timed": {"outcome": {"column": "Y", "time": "days", "horizon": 100}},
        "continuous": {"outcome": "load"},
        "clustered": {"cluster": "home", "covariates": ["age", "clinic"]},
        "too few assays for bends": {"outcome": "load", "include": {"is_early": True}},
    }
    extras = {"load": 1000 * (trial["A_full"] + rng.normal(size=len(trial))), "home": trial["id"] // 3}
    trial = trial.assign(**extras, is_early=trial["id"] < 360, clinic=(trial["id"] % 9).map("clinic {}".format))
    return trial, keys[kind] | QUICK, ["A", "flag", *others]


@pytest.mark.parametrize("kind", ["binary", "timed", "continuous", "clustered", "too few assays for bends"])
def test_a_large_sets_shared_fits_give_what_each_markers_own_would(kind, monkeypatch):
    trial, keys, names = large_set(24, kind)
    trial["twin"] = 2 * trial["m00"]
    shared = analyse(trial, marker_sets={"all": [*names, "twin"]}, **keys).joint
    monkeypatch.setattr(HeldTerms, "are_many", False)
    own = analyse(trial, marker_sets={"all": [*names, "twin"]}, **keys).joint
    assert shared["caution"].tolist() == own["caution"].tolist() and own["estimate"].isna().sum() == 2
    np.testing.assert_allclose(shared[["p_value", "p_adjusted"]], own[["p_value", "p_adjusted"]], rtol=1e-4)
    for column in ("estimate", "lower", "upper"):
        assert ((shared[column] - own[column]).abs() / (own["upper"] - own["lower"])).max() < 0.01


@pytest.mark.parametrize("kind", ["binary", "timed", "continuous"])
def test_a_larger_set_solves_no_more_large_systems(kind, monkeypatch):
    """Each costs the square of the set for every row, so one for each marker would make the time cubic."""
    sizes = []

    def counting(solver):
        return lambda matrix, *rest, **how: sizes.append(min(matrix.shape[-2:])) or solver(matrix, *rest, **how)

    for name in ("svd", "lstsq", "inv", "pinv", "solve"):
        monkeypatch.setattr(np.linalg, name, counting(getattr(np.linalg, name)))
    large = []
    for count in (20, 50):
        trial, keys, names = large_set(count, kind)
        graph = prepare_frame(trial, Study(**STUDY | keys, marker_sets={"all": names})).graph
        sizes.clear()
        Computed()(graph.find(Joint)[0])
        large.append(sum(size > 2 * count for size in sizes))
    assert large[0] > 0 and large[1] - large[0] < (50 - 20) / 2


def test_twins_constants_and_blanks_in_a_set_are_each_said():
    twin = (TRIAL["A"] + 0.05 * NOISE).mask(TRIAL.index.isin(TRIAL["A"].dropna().index[:7]))
    result = analyse(TRIAL.assign(twin=twin, flat=0 * TRIAL["A"]), marker_sets={"set": ["A", "twin", "flat"]})
    assert result.joint["caution"].tolist() == [TOO_ALIKE] * 2 and result.joint["p_set"].max() < 1e-4
    notes = " ".join(result.notes["note"])
    assert "7 participants with no value of twin" in notes and "left out: flat" in notes
    with pytest.raises(StudyError, match=r"marker_sets\.set"):
        analyse(TRIAL, marker_sets={"set": ["A", "absent"]})


def test_the_sets_test_is_the_markers_for_one_and_holds_its_level_for_correlated_ones():
    rng = np.random.default_rng(0)
    coefficients = rng.normal(size=(12, 60)) + rng.normal(size=60)
    coefficients /= np.linalg.norm(coefficients, axis=1, keepdims=True)
    assert set_p_value(np.array([2.5]), coefficients[:1]) == pytest.approx(0.012419, rel=1e-3)
    assert (
        0.03
        < np.mean([set_p_value(coefficients @ it, coefficients) < 0.05 for it in rng.normal(size=(4000, 60))])
        < 0.06
    )
    assert (
        set_p_value(np.full(10, -1.3), np.eye(10)) < 0.001 and set_p_value(np.tile([1.8, -1.8], 5), np.eye(10)) < 0.001
    )


@pytest.mark.slow
def test_a_vast_set_is_tested_and_predicts_but_holds_nothing_fixed(tmp_path):
    design = PanelTrial(cases=40, effects=(-1.2,) + (0.0,) * 399, correlation=0)
    result = txshift.estimate(design.draw(np.random.default_rng(0)), **design.study)
    assert set(result.joint["caution"]) == {TOO_MANY} and len(result.joint) == 400
    assert result.prediction["gain_lower"].iloc[1] > 0
    result.save(tmp_path / "out")


def test_incidence_by_tertile_ends_at_each_ones_weighted_risk():
    trial = TRIAL.assign(days=np.where(TRIAL["Y"], 1 + TRIAL["id"] % 90, 100))
    outcome = {"column": "Y", "time": "days", "horizon": 100}
    result = analyse(trial, outcome=outcome, covariates=[], markers=["A_full"], sampling={"whole_cohort": True})
    curves, tertile = (
        np.array(result.manifest["tertile_incidence"]["A_full"]),
        np.searchsorted(rows(result.levels, kind="tertile")["to"][:2], trial["A_full"]),
    )
    np.testing.assert_allclose(curves[:, -1], trial.groupby(tertile)["Y"].mean(), atol=1e-6)
    np.testing.assert_allclose(curves[:, 30], (trial["days"] <= 50).groupby(tertile).mean(), atol=1e-6)


def test_a_new_set_refits_no_marker(server, tmp_path):
    write_study(tmp_path, TRIAL, marker_sets={"one": "A"})
    server.run_in_process(tmp_path)
    write_study(tmp_path, marker_sets={"one": "A", "two": ["A", "B"]})
    assert {stage for stage, *_ in computed(server.run_in_process(tmp_path))} == {"joint", "prediction"}


def test_the_sets_test_holds_its_level_when_its_markers_share_a_villages_effect():
    rng, village = np.random.default_rng(0), np.arange(1200) // 20
    y = rng.random(1200) < expit(rng.normal(-1, 1.5, 60))[village]
    ones, none = np.ones(1200), Basis(np.empty((1200, 0)), np.empty(0, bool))
    sample = ScoreData(ones, y - y.mean(), y * 1, ones > 0, none, none, False, clusters=Clusters(village))
    test, rejected = ScoreTest(sample), []
    for _ in range(300):
        tests = test(0.4 * rng.normal(size=60)[village] + rng.normal(size=(20, 1200)))
        rejected.append([set_p_value(tests.z, it) < 0.05 for it in (test.correlation_root(tests), tests.coefficients)])
    allowed, ignored = np.mean(rejected, axis=0)
    assert allowed < 0.08 and ignored > 0.15


def test_a_sets_verdict_allows_for_the_other_sets_and_says_that_it_ignores_looks():
    result = analyse(TRIAL, marker_sets={"one": "A", "two": "B"}, looks={"final_cases": 1000})
    assert any(
        "“one”" in it and "allowing for 2 sets" in it and "not allow for repeated" in it for it in findings(result)
    )
    result.joint["p_set"] = [0.04, 0.9]
    assert any("“one” (1 marker) is not shown" in it and "0.080" in it for it in findings(result))


def test_a_pattern_loses_no_column_silently():
    trial = TRIAL.assign(**{f"IgG_{at}": TRIAL["A"] + np.roll(NOISE, at) for at in range(3)})
    result = analyse(trial, markers={"IgG_breadth": {"combine": ["IgG_*"]}}, marker_sets={"set": "IgG_*"})
    assert list(result.joint["marker"]) == ["IgG_0", "IgG_1", "IgG_2"]
    markers = {"IgG_0": "IgG_0", "IgG_1": "IgG_1", "breadth": {"combine": ["IgG_*"]}}
    notes = analyse(trial, markers=markers, marker_sets={"set": "IgG_*"}).notes["note"]
    assert notes.str.contains("not among the `markers`: IgG_2").sum() == 2
