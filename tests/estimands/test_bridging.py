"""Predictions from a new sample of marker values."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import STUDY, analyse, computed, make_trial, rows, with_placebo, write_study

import txshift
from txshift.simulation.scenario import make_scenario
from txshift.simulation.truth import every_truth

COVARIATES = STUDY["covariates"]
TRIAL = make_trial(4000)
ARM = {"column": "trt", "placebo": 0}


def own_values(columns=(), delta=0.0):
    return TRIAL[list(columns)].assign(A=TRIAL["A_full"] + delta)


@pytest.mark.parametrize("columns", [[], ["age"], COVARIATES], ids=["none", "some", "all"])
@pytest.mark.parametrize("estimator", ["tmle", "onestep"])
@pytest.mark.slow
def test_the_trials_own_values_give_no_shift_and_moved_values_give_the_shift(columns, estimator):
    bridge = {str(delta): own_values(columns, delta) for delta in (-0.5, 0.0, 0.5)}
    result = analyse(with_placebo(TRIAL), arm=ARM, bridge=bridge, learners="default")
    for quantity in ("mean", "efficacy"):
        shifts, bridged = (
            rows(it, quantity=quantity, estimator=estimator) for it in (result.estimates, result.bridging)
        )
        assert (np.abs(bridged["estimate"].to_numpy() - shifts["estimate"]) < 0.7 * shifts["se"]).all()
        np.testing.assert_allclose(bridged["se"], shifts["se"], rtol=0.2)
    assert set(result.bridging["support"]) == {"ok"}


@pytest.mark.parametrize("design", ["bridging", "bridging-timed"])
@pytest.mark.slow
def test_a_large_trial_finds_the_truth_also_in_other_people(design):
    scenario, rng = make_scenario({"design": design}), np.random.default_rng(0)
    process, study = scenario.process, scenario.studies()["default"]
    samples = {name: pd.concat([it.draw(rng, process) for _ in range(40)]) for name, it in process.bridges.items()}
    settings = {key: getattr(study, key) for key in ("outcome", "arm", "covariates")}
    found = txshift.estimate(process.draw(rng, 40_000), markers="A", shift={"deltas": 0}, bridge=samples, **settings)
    both = found.bridging.merge(pd.DataFrame(every_truth(process, study)).rename(columns={"target": "name"}))
    assert len(both) == 24 and (np.abs(both["estimate"] - both["truth"]) < 3 * both["se"]).all()
    assert (rows(both, quantity="efficacy")["se"] < 0.06).all()


def stepped(a):
    return expit(-4.5 + 2.5 * expit(-4 * (a + 0.7)))


@pytest.mark.parametrize("modes", [0, 1.1], ids=["narrow", "bimodal"])
def test_a_sample_of_another_shape_is_right_though_Q_is_wrong(modes):
    rng, n = np.random.default_rng(0), 60_000
    a, new = rng.normal(size=n), rng.normal(modes * rng.choice([-1, 1], 3000), 0.3)
    y = rng.binomial(1, stepped(a))
    trial = pd.DataFrame({"Y": y, "A": np.where(y | (rng.random(n) < 0.1), a, np.nan)})
    row = rows(analyse(trial, id=None, covariates=[], bridge={"new": pd.DataFrame({"A": new})}).bridging).iloc[0]
    assert abs(row["estimate"] - stepped(new).mean()) < 3 * row["se"] < 0.25 * row["estimate"]


def test_efficacy_is_flagged_if_the_sample_differs_in_what_the_placebo_arm_lacks():
    bridge = {"new": own_values().assign(B=np.random.default_rng(0).normal(6.5, 1, len(TRIAL)))}
    found = analyse(with_placebo(TRIAL), arm=ARM, markers=[{"column": "A", "adjust": "B"}], bridge=bridge).bridging
    assert [rows(found, quantity=it)["support"].item() for it in ("mean", "efficacy")] == ["ok", "weak"]


def test_a_ratios_interval_leans_away_from_no_effect_in_a_small_sample():
    sample = {"lower": own_values(delta=-0.5)[:40]}
    leans = {}
    for small_sample in (True, False):
        result = analyse(TRIAL[:1000], bridge=sample, small_sample=small_sample)
        lower, estimate, upper = np.log(rows(result.bridging, quantity="ratio")[["lower", "estimate", "upper"]].iloc[0])
        leans[small_sample] = (upper - estimate) / (estimate - lower)
    assert leans[False] == pytest.approx(1) and leans[True] > 1.05


def test_the_interval_counts_the_new_sample():
    result = analyse(TRIAL, bridge={"small": own_values()[:25], "large": own_values()})
    small, large = rows(result.bridging)["se"]
    assert small > 2 * large


@pytest.mark.parametrize(
    ("sample", "flag"),
    [
        (own_values(delta=4), "extrapolated"),
        (own_values(["age"]).assign(age=5), "extrapolated"),
        (own_values()[:8], "weak"),
        (own_values(delta=-9 * (TRIAL["id"] % 20 == 0)), "weak"),
    ],
    ids=["values", "children", "few", "far"],
)
def test_a_sample_that_the_trial_cannot_speak_for_is_flagged(sample, flag):
    found = analyse(TRIAL, bridge={"new": sample}).bridging
    assert set(found["support"]) == {flag} and found["support_reason"].all()


def test_a_file_is_read_with_the_markers_limits_and_transform_in_any_order(tmp_path, monkeypatch):
    titres = (100 * 10 ** own_values()["A"][:200]).round(1)
    typed = titres.astype(str).str.replace(".", ",").mask(titres < 10, "<10")
    pd.DataFrame({"visit": 2, "TITRE": [*typed[::-1], ""]}).to_csv(tmp_path / "new.csv", sep=";", index=False)
    monkeypatch.chdir(tmp_path)
    bridge = {
        "file": {"path": "new.csv", "where": {"visit": 2}},
        "frame": titres.mask(titres < 10, 5).to_frame("titre"),
    }
    markers = [{"column": "titre", "lloq": 10, "transform": "log10"}, "B"]
    result = analyse(TRIAL.assign(titre=100 * 10 ** TRIAL["A"]), markers=markers, bridge=bridge)
    file, frame = (rows(result.bridging, name=it)[["estimate", "se", "marker_mean"]].to_numpy() for it in bridge)
    np.testing.assert_allclose(file, frame)
    notes = result.notes["note"].sum()
    for part in ("file sample, 1 row with no", "no values of B", "below the LLOQ", "of covariates (age, risk, site)"):
        assert part in notes
    assert str(titres[0]) not in json.dumps(result.manifest["study"])


@pytest.mark.parametrize(
    ("settings", "outcome"),
    [
        ({"cross_fit": 3}, TRIAL["Y"]),
        ({}, TRIAL["A_full"] + TRIAL["risk"]),
        ({}, TRIAL["Y"].mask(TRIAL["id"] % 7 == 0)),
        ({"markers": [{"column": "A", "adjust": "B"}]}, TRIAL["Y"]),
    ],
    ids=["cross-fitted", "continuous", "dropout", "adjusted"],
)
def test_it_works_with_every_kind_of_fit(settings, outcome):
    result = analyse(TRIAL.assign(Y=outcome), bridge={"up": own_values(delta=0.5)}, **settings)
    shifted = rows(result.estimates, delta=0.5).iloc[0]
    assert rows(result.bridging)["estimate"].item() == pytest.approx(shifted["estimate"], abs=2 * shifted["se"])


@pytest.mark.parametrize(
    ("sample", "phrase"),
    [
        (own_values().rename(columns={"A": "ID50"}), "no values in any marker's column"),
        (own_values()[:1], "not a summary"),
        (own_values().assign(site="moon"), "level that the trial does not have"),
        (own_values().assign(id=TRIAL["id"] // 2), "keeps one visit"),
        ("absent.csv", "key 'bridge.new'"),
        (3, "give a data file"),
    ],
)
def test_an_unusable_sample_is_refused(sample, phrase):
    with pytest.raises(txshift.StudyError, match=phrase):
        analyse(TRIAL, bridge={"new": sample})


def test_a_variant_a_bridge_and_a_subgroup_refit_neither_Q_nor_q(server, tmp_path):
    trial = TRIAL[:1200].assign(old=lambda it: it["age"] > 40)
    write_study(tmp_path, trial)
    server.run_in_process(tmp_path)
    own_values(delta=0.3)[:50].to_csv(tmp_path / "new.csv", index=False)
    study = write_study(tmp_path, bridge={"new": "new.csv"}, by="old", shift=STUDY["shift"] | {"named": {"X": -0.2}})
    result = server.run_in_process(tmp_path)
    assert {it[0] for it in computed(result)} & {"sampling", "outcome", "density", "bridging"} == {"bridging"}
    for table in ("estimates", "bridging", "subgroups", "subgroup_trends"):
        pd.testing.assert_frame_equal(getattr(result, table), getattr(txshift.estimate(study), table))
    own_values(delta=0.4)[:50].to_csv(tmp_path / "new.csv", index=False)
    result = server.run_in_process(tmp_path)
    assert computed(result) == {("bridging", "A", None)}
    assert "1 bridged estimate moved" in " ".join(result.manifest["changes"]["lines"])


def test_a_data_frame_can_be_the_bridge_of_a_study_file(trial, tmp_path):
    bridge = {"new": trial[["A"]].dropna() + 0.3}
    from_file = txshift.estimate(write_study(tmp_path, trial), bridge=bridge)
    pd.testing.assert_frame_equal(from_file.bridging, analyse(trial, bridge=bridge).bridging)
