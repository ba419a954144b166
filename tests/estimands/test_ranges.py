"""Efficacy at worst and at best, against the truths of benchmarks/vaccines.py."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from seeds import MOST_MISSES, assert_covers, assert_unbiased, generators, stacked
from support import computed, findings, rows, write_study
from vaccines import BY_STRENGTH, DROPS

import txshift
from txshift.estimands.evidence.verdicts import UNPROVEN
from txshift.estimands.ranges.estimator import critical_for_bounds
from txshift.estimands.ranges.steps import HARMED

WEAK = replace(BY_STRENGTH["weak"], per_arm=6000, base_risk=0.06, assayed=0.1)
TRIAL = WEAK.draw(np.random.default_rng(0))
STUDY = WEAK.study | {"learners": "parametric", "shift": {"fold_changes": [1, 2], "named": {"X": 0.1}}}
ENDS = ["worst", "best", "lower", "upper"]


@pytest.mark.parametrize("changes", [{}, {"is_timed": True}, {"sites": 25}], ids=["binary", "timed", "sites"])
@pytest.mark.slow
def test_the_range_is_near_its_truth_and_falls_with_the_drop(changes):
    vaccine = replace(BY_STRENGTH["middling"], per_arm=20_000, base_risk=0.06, assayed=0.15, **changes)
    found = [txshift.estimate(vaccine.draw(rng), **vaccine.study).ranges[::-1] for rng in generators()]
    true = pd.DataFrame(map(vaccine.true_range, DROPS))
    worst, best, lower, upper = stacked(found, *ENDS)
    for name, end, limit, critical in (("worst", worst, lower, 1.645), ("best", best, upper, 1.96)):
        se = np.abs(np.log((1 - limit) / (1 - end))) / critical
        assert_unbiased(np.log(1 - end), np.log(1 - true[name].values), se)
        assert (se < 0.15).all()
    assert_covers(lower, true["truth"].values, upper)
    for table in found:
        np.testing.assert_allclose(table["fold_change"], 1 / np.array(DROPS))
        assert (table[ENDS].diff().dropna() <= 0).all(axis=None) and (table["support"] == "ok").all()


def test_the_policy_changes_no_range_and_a_point_that_falls_short_gives_way_to_it():
    results = [
        txshift.estimate(TRIAL, **STUDY | {"shift": STUDY["shift"] | {"policy": it}})
        for it in ("additive", "tapered", "responders")
    ]
    for result in results:
        np.testing.assert_allclose(result.ranges[ENDS], results[0].ranges[ENDS], atol=0.005)
        (sentence,) = [it for it in findings(result) if it.startswith("Against X")]
        assert f"between {result.ranges['worst'].item():.0%} and {result.ranges['best'].item():.0%}" in sentence


def test_a_supported_point_stays_in_the_findings():
    strong = BY_STRENGTH["strong"]
    study = strong.study | {"shift": {"fold_changes": [1], "named": {"X": 0.8}}}
    result = txshift.estimate(strong.draw(np.random.default_rng(0)), **study)
    assert len(result.ranges) == 1 and any("Against X" in it and "predicted efficacy" in it for it in findings(result))


def test_there_is_no_range_without_a_placebo_arm_or_a_logarithm():
    assert txshift.estimate(TRIAL, **STUDY | {"arm": {"column": "arm", "vaccine": 1}}).ranges.empty
    assert txshift.estimate(TRIAL, **STUDY | {"markers": ["titre"], "shift": {"deltas": [-0.1]}}).ranges.empty


def test_data_that_speak_against_an_assumption_flag_the_range():
    idle = replace(WEAK, steepness=0).draw(np.random.default_rng(0))
    harmful = replace(WEAK, direct=2.5).draw(np.random.default_rng(0))
    for trial, reason in ((idle, UNPROVEN), (harmful, HARMED)):
        result = txshift.estimate(trial, **STUDY)
        assert result.ranges[["support", "support_reason"]].values.tolist() == [["weak", reason]]
        assert any(reason in it for it in findings(result))


def test_a_bridge_to_lower_titres_has_the_range_of_the_same_drop(tmp_path):
    titres = WEAK.draw(np.random.default_rng(1)).query("event == 0")[["titre"]].dropna()
    result = txshift.estimate(TRIAL, **STUDY, bridge={"lower": titres / 10, "higher": titres * 3})
    lower, higher = (rows(result.bridging, name=it, quantity="efficacy").iloc[0] for it in ("lower", "higher"))
    np.testing.assert_allclose([lower["worst"], lower["best"]], result.ranges[["worst", "best"]].iloc[0], atol=0.03)
    assert lower["range_lower"] < lower["worst"] < lower["best"] < lower["range_upper"] and np.isnan(higher["worst"])
    result.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "The vaccine does no harm" in page and (tmp_path / "out" / "figures" / "drops-titre.pdf").exists()


def test_the_interval_needs_one_sides_error_only_where_the_bounds_are_far_apart():
    found = critical_for_bounds(np.array([0.0, 0.5, 50.0]), np.ones(3), 0.95)
    assert found == pytest.approx([1.96, 1.77, 1.645], abs=0.005)


def test_asking_for_mediation_and_confounding_refits_nothing(server, tmp_path):
    study = STUDY | {"id": None}
    server.call("run", write_study(tmp_path, TRIAL, **study), "--out", "out", cwd=tmp_path)
    server.call("run", write_study(tmp_path, **study, mediation=True, confounding=2), "--out", "out", cwd=tmp_path)
    assert {stage for stage, *_ in computed(txshift.load(tmp_path / "out"))} == {"mediation", "conservative"}


def with_non_responders(rng, n=30_000):
    """A trial, and its true efficacy after a tenfold drop."""
    arm = np.arange(n) % 2
    titres = np.where(arm * (rng.random(n) > 0.15), rng.normal(2, 0.4, n), -9)
    risk, dropped = (0.05 / (1 + 10 ** (titres - by - 0.6)) for by in (0, 1))
    event = rng.random(n) < risk
    assays = np.where(arm * (event | (rng.random(n) < 0.1)), 10**titres, np.nan)
    return pd.DataFrame({"arm": arm, "event": event, "titre": assays}), 1 - dropped[arm == 1].mean() / 0.05


def test_responders_who_fall_are_not_taken_for_true_non_responders():
    trials, truths = zip(*map(with_non_responders, generators()), strict=True)
    found = [txshift.estimate(it, **STUDY | {"covariates": []}).ranges.iloc[0] for it in trials]
    best, lower, upper = stacked(found, "best", "lower", "upper")
    assert best.mean() + 0.1 < np.mean(truths) < upper.mean()
    assert_covers(lower, np.array(truths), upper)
    # Non-responders have just the placebo risk, so the test for harm fires by chance, and its reason comes first.
    reasons = [it["support_reason"] for it in found]
    assert all("stand apart" in it or it == HARMED for it in reasons) and reasons.count(HARMED) <= MOST_MISSES


def test_a_floor_for_responders_is_not_the_assays():
    marker = STUDY["markers"][0] | {"floor": 50}
    plain, with_floor = (txshift.estimate(TRIAL, **it).ranges for it in (STUDY, STUDY | {"markers": [marker]}))
    np.testing.assert_allclose(with_floor[ENDS], plain[ENDS], atol=0.005)
