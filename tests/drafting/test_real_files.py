"""Drafts of the files in ../shared, and the tutorial's account of them."""

import re

import numpy as np
import pandas as pd
import pytest
from drafts import Draft
from ruamel.yaml import YAML
from support import ROOT, SHARED, needs_shared

pytestmark = needs_shared
FAULTS, HVTN = SHARED / "faults" / "drafting", SHARED / "hvtn505"
LIKE_HVTN = {"outcome": "HIVwk28preunbl", "covariates": ["age", "racefull"], "markers": ["cd8_score"]}
RIGHT = {
    "primary.csv assays.csv": LIKE_HVTN,
    "two_frames.rda": LIKE_HVTN,
    "covpn_raw.csv": {
        "include": {"Perprotocol": 1, "Bserostatus": 0},
        "outcome": {"column": "EventIndPrimaryD57", "time": "EventTimePrimaryD57"},
        "covariates": ["Age"],
        "markers": ["Day57bindSpike"],
    },
    "flu_demog.csv flu_random.csv flu_serology.csv": {
        "arm": {"column": "intervention", "vaccine": "TIV", "placebo": "placebo"},
        "outcome": "fluB",
        "covariates": ["male", "age"],
        "markers": [{"column": "postvax.B", "transform": "log10"}],
    },
    "cohort.csv": {"arm": None, "outcome": "death", "covariates": ["age", "sex"], "markers": ["kappa"]},
    "long_cohort.csv long.csv": {"outcome": "EventIndPrimaryD57", "markers": ["rbd", "spike"]},
}


@pytest.mark.parametrize("files", RIGHT)
def test_the_draft_is_right_in_any_order_of_files_and_passes_check(tmp_path, files):
    for names in {tuple(files.split()), tuple(reversed(files.split()))}:
        draft = Draft(tmp_path, *(FAULTS / it for it in names))
        assert {key: draft.get(key) for key in RIGHT[files]} == RIGHT[files]
        names = [it if isinstance(it, str) else it["column"] for it in RIGHT[files]["markers"]]
        assert list(draft.cohort().markers) == names


def test_a_haven_tibbles_arms_and_cases_are_as_labelled(tmp_path):
    draft = Draft(tmp_path, FAULTS / "haven_tibble.rds")
    counts = draft.cohort().counts
    assert (counts["Vaccine arm: analysed"], counts["Vaccine arm: cases"]) == (753, 43)  # by R's table()
    assert draft["markers"] == ["titer"] and draft.cohort().kinds["region"] == "categorical, 4 levels"


def tutorial_study():
    (block,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), re.DOTALL)
    return YAML(typ="safe", pure=True).load(block)


def test_the_tutorial_shows_what_init_drafts(tmp_path):
    shown = tutorial_study()
    cut = Draft(tmp_path, *(SHARED / it for it in shown["data"]))
    primary = pd.read_csv(FAULTS / "primary.csv")
    days = np.random.default_rng(0).integers(0, 579, (2, len(primary)))
    primary.assign(HIVwk28fu=days[0]).to_csv(tmp_path / "primary.csv", index=False)
    follow_up = primary.assign(HIVwk28preunblfu=days[1]).query("week28 == 1")[["pub_id", "HIVwk28preunblfu"]]
    follow_up[2:].to_csv(tmp_path / "followup.csv", index=False)
    uncut_shape = Draft(tmp_path, tmp_path / "primary.csv", FAULTS / "assays.csv", tmp_path / "followup.csv")
    assert shown["outcome"].pop("horizon") == 578  # the reader adds it
    for key in ("id", "include", "arm", "outcome"):
        assert cut[key] == uncut_shape[key] == shown[key]
    assert cut["covariates"] == shown["covariates"] and set(shown["markers"].values()) < set(cut["markers"])
    assert sum(it.startswith("race") for it in uncut_shape["covariates"]) == 1
    assert "FILL_IN" not in cut.text + uncut_shape.text


def test_a_file_of_follow_up_times_adds_no_marker_or_covariate(tmp_path):
    draft = Draft(tmp_path, HVTN / "primary505_for_sharing.csv", HVTN / "followup.csv", HVTN / "bama.m.for_sharing.csv")
    assert draft["covariates"] == ["age", "racecc", "BMI", "bhvrisk"]
    assert all(it.startswith("Ig") for it in draft["markers"]) and "fu" not in draft.comment("covariates")


def test_hvtn_505s_time_is_the_one_known_for_the_cohort(tmp_path):
    names = ("hvtn505_for_analysis.csv", "followup.csv", "primary505_for_sharing.csv")
    draft = Draft(tmp_path, *(HVTN / it for it in names))
    assert draft["outcome"] == {"column": "HIVwk28preunbl", "time": "HIVwk28preunblfu"}
    assert "2 participants (0 cases)" in draft.comment("include")
    cohort = draft.cohort()
    assert cohort.counts["Left out: HIVwk28preunblfu is blank"] == 2
    assert (len(cohort.ids), cohort.vaccine.times.horizon) == (1161, 514)


@pytest.mark.parametrize("assays", ["hvtn505_for_analysis.csv", "bama.m.for_sharing.csv"])
def test_neither_phase_twos_time_nor_another_endpoints_is_drafted_or_advised(tmp_path, assays):
    draft = Draft(tmp_path, HVTN / "primary505_for_sharing.csv", HVTN / assays)
    assert draft["outcome"] == "HIVwk28preunbl" and draft.unused_time() is None
