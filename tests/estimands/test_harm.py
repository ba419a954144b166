"""Harm at any level of a marker is a finding, and chance is not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from seeds import generators
from support import rows
from vaccines import AT_THE_FLOOR

import txshift
from txshift.estimands.levels.harm import harms
from txshift.estimands.tables import MarkerRows
from txshift.report.contents import Contents

STUDY = {
    "arm": {"column": "arm", "placebo": 0},
    "outcome": "case",
    "covariates": ["age"],
    "markers": {"titre": {"transform": "log10"}},
    "shift": {"fold_changes": [1]},
    "learners": "parametric",
}


def draw(rng, relative_risk, n=12_000):
    """A trial whose vaccinees have a `relative_risk` that depends on their log titre."""
    arm, logged = np.arange(n) % 2, rng.normal(2, 0.5, n)
    case = rng.random(n) < 0.02 * np.where(arm, relative_risk(logged), 1)
    titre = np.where((arm == 1) & (case | (rng.random(n) < 0.15)), 10**logged, np.nan)
    return pd.DataFrame({"arm": arm, "age": rng.normal(40, 9, n), "case": 1 * case, "titre": titre})


def on_harm(result):
    return [text for text in Contents(result).headlines if "harm" in text]


def test_harm_at_middling_titres_is_on_the_first_screen_though_there_is_no_trend():
    trial = draw(np.random.default_rng(0), lambda logged: np.where(np.abs(logged - 2) < 0.22, 2.2, 0.2))
    result = txshift.estimate(trial, **STUDY)
    (sentence,), middle = on_harm(result), rows(result.levels, kind="tertile", value=2, quantity="efficacy").iloc[0]
    assert result.evidence["p_value"].item() > 0.05 and middle["upper"] < 0
    assert f"titre is {middle['from']:.3g} to {middle['to']:.3g}" in sentence
    assert f"{-middle['estimate']:.0%}" in sentence
    assert not on_harm(txshift.estimate(trial, **STUDY, correction="naive"))


def test_harm_at_one_of_a_few_levels_names_it():
    trial = draw(np.random.default_rng(0), lambda logged: np.where(logged < 1.7, 2.5, 0.2))
    trial["response"] = pd.cut(trial["titre"], [0, 10**1.7, np.inf], labels=["poor", "good"]).astype(object)
    markers = {"response": {"levels": ["poor", "good"]}}
    (sentence,) = on_harm(txshift.estimate(trial, **STUDY | {"markers": markers, "shift": {"deltas": [0]}}))
    assert "response is poor" in sentence


@pytest.mark.parametrize(
    ("ratio", "cases", "levels", "band", "tested", "is_found"),
    [
        (1.6, 40, 1, np.nan, 1, True),
        (1.6, 40, 20, np.nan, 1, False),
        (1.6, 40, 20, 2.4, 1, True),
        (1.6, 40, 1, np.nan, 20, False),
        (10, 2, 10, np.nan, 1, False),
    ],
    ids=["alone", "among many levels", "on a curve worth three tests", "among many markers", "two cases"],
)
def test_harm_must_stand_after_allowing_for_all_that_was_examined(ratio, cases, levels, band, tested, is_found):
    """Exactly, 40 cases where 25 were due have p = 0.007, and 2 where 0.2 were have p = 0.035."""
    row, error = {"kind": "controlled", "quantity": "efficacy", "support": "ok"}, cases**-0.5
    table = [
        row | {"estimate": 1 - own, "se": own * error, "band_lower": 1 - own * np.exp(band * error)}
        for own in [ratio] + [0.5] * (levels - 1)
    ]
    assert bool(harms({"titre": MarkerRows("titre", {}, True, {"levels": table})}, tested, 0.95)) == is_found


@pytest.mark.slow
def test_a_vaccine_that_does_nothing_at_low_titres_does_no_harm_there():
    vaccine = replace(AT_THE_FLOOR, direct=1, per_arm=6000)
    study = vaccine.study | {"shift": {"fold_changes": [1]}}
    assert not any(on_harm(txshift.estimate(vaccine.draw(rng), **study)) for rng in generators())
