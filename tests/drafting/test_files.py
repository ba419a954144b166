"""Drafts find their way through ids, long files, sheets and paths."""

import os

import numpy as np
import pandas as pd
import pytest
import rdata
from drafts import Draft, draft_of
from support import make_trial, with_placebo

from txshift.errors import StudyError


@pytest.fixture
def cohort():
    return make_trial()[["id", "age", "Y"]]


@pytest.fixture
def assays():
    return make_trial()[["id", "A", "B"]].dropna()


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False)
    return path


def test_cdisc_subjects_assays_and_event_times(tmp_path):
    trial = with_placebo(make_trial()).assign(STUDYID="X1", USUBJID=lambda it: "X1-" + it["id"].astype(str))
    keys, arm = trial[["STUDYID", "USUBJID"]], np.where(trial["trt"], "mRNA 30 ug", "Placebo")
    days = np.random.default_rng(0).integers(1, 400, len(trial))
    adsl = keys.assign(
        SUBJID=trial["id"], ARM=arm, TRT01P=arm, TRT01PN=2 - trial["trt"], AGE=trial["age"], AGEU="YEARS"
    )
    adsl = adsl.assign(PPROTFL=np.where(trial["id"] > 20, "Y", None), TRTSDT="2021-01-04")
    adtte = keys.assign(PARAMCD="TTCOVID", AVAL=days, CNSR=1 - trial["Y"])
    adis = pd.concat(
        keys.assign(PARAMCD=code, AVISIT=visit, AVISITN=at, AVAL=trial[it] + rise, BASE=trial[it] - 3, CHG=3 + rise)
        for code, it in {"SPIKE": "A", "NT50": "B"}.items()
        for at, (visit, rise) in enumerate({"Baseline": -3, "Day 29": -2, "Day 57": 0, "Month 6": -2}.items())
    ).dropna()
    draft = draft_of(tmp_path, adis=adis, adsl=adsl, adtte=adtte)
    long = {"path": "adis.csv", "long": {"assay": "PARAMCD", "value": "AVAL"}, "where": {"AVISIT": "Day 57"}}
    assert draft["data"] == ["adsl.csv", "adtte.csv", long]
    assert (draft["id"], draft["include"], draft["covariates"]) == ("USUBJID", {"PPROTFL": "Y"}, ["AGE"])
    assert draft["arm"] == {"column": "ARM", "vaccine": "mRNA 30 ug", "placebo": "Placebo"}
    assert list(draft.cohort().markers) == ["NT50", "SPIKE"] and "AVAL" not in draft.comment("markers")
    assert draft["outcome"] == {"column": "CNSR", "case": 0, "time": "AVAL"}
    cases = trial.assign(days=days).query("trt == 1 and id > 20 and Y == 1")
    horizon = cases.dropna(subset="A")["days"].max()
    assert draft.cohort().counts["Vaccine arm: cases"] == (cases["days"] <= horizon).sum()


def test_a_long_file_is_known_by_its_shape(tmp_path, cohort, assays):
    draft = draft_of(tmp_path, cohort=cohort, lab=assays.melt("id", var_name="essai", value_name="mesure"))
    assert draft["data"][1]["long"] == {"assay": "essai", "value": "mesure"}
    assert list(draft.cohort().markers) == ["A", "B"]


def test_a_row_for_each_visit_needs_only_a_filter(tmp_path, cohort, assays):
    draft = draft_of(tmp_path, cohort=cohort, lab=pd.concat(assays.assign(timepoint=it) for it in ("post", "pre")))
    assert draft["data"][1] == {"path": "lab.csv", "where": {"timepoint": "post"}}
    assert list(draft.cohort().markers) == ["A", "B"]


@pytest.mark.parametrize(("column", "values"), [("run", [1, 2]), ("visit", ["spring", "autumn"])])
def test_a_choice_among_a_participants_rows_is_left_open(tmp_path, cohort, assays, column, values):
    draft = draft_of(tmp_path, cohort=cohort, lab=pd.concat(assays.assign(**{column: it}) for it in values))
    assert draft["data"][1]["where"] == {column: "FILL_IN"}


def test_ids_are_matched_by_value_and_never_by_row_number(tmp_path, cohort, assays):
    cohort, assays = (it.assign(id="S" + it["id"].astype(str)).reset_index(drop=True) for it in (cohort, assays))
    cohort.rename(columns={"id": "PTID"}).to_csv(tmp_path / "cohort.csv")
    assays.rename(columns={"id": "subject"}).to_csv(tmp_path / "lab.csv")
    draft = Draft(tmp_path, tmp_path / "lab.csv", tmp_path / "cohort.csv")
    assert (draft["id"], draft["data"][1]) == ("PTID", {"path": "lab.csv", "id": "subject"})
    assert list(draft.cohort().markers) == ["A", "B"]

    assays.drop(columns="id").to_csv(tmp_path / "lab.csv")
    with pytest.raises(StudyError, match="share no column that identifies"):
        Draft(tmp_path, tmp_path / "lab.csv", tmp_path / "cohort.csv")


def test_a_sites_id_is_not_a_participants(tmp_path):
    trial = make_trial()[["age", "Y", "A"]].assign(site_id=np.resize([1, 2, 3], 500))
    draft = draft_of(tmp_path, trial=trial)
    assert "id" not in draft and draft.cohort().kinds["site_id"] == "categorical, 3 levels"


def test_a_workbooks_sheets_are_joined_and_its_notes_are_named(tmp_path, cohort, assays):
    notes = pd.DataFrame({"variable": ["age", "Y"], "meaning": ["years", "infected"]})
    draft = Draft(tmp_path, workbook(tmp_path / "trial.xlsx", Notes=notes, Lab=assays, Cohort=cohort))
    assert [it["sheet"] for it in draft["data"]] == ["Cohort", "Lab"] and "trial.xlsx: Notes" in draft.text
    assert list(draft.cohort().markers) == ["A", "B"]


@pytest.mark.parametrize("ending", ["rda", "rds"])
def test_several_r_frames_are_joined(tmp_path, cohort, assays, ending):
    frames = {"lab": assays.reset_index(drop=True), "seed": np.array([1.0]), "people": cohort}
    getattr(rdata, f"write_{ending}")(tmp_path / f"trial.{ending}", frames)
    draft = Draft(tmp_path, tmp_path / f"trial.{ending}")
    assert [it["sheet"] for it in draft["data"]] == ["people", "lab"] and len(draft.cohort().ids) == 500


def test_sheets_of_one_shape_are_not_chosen_between(tmp_path, cohort, assays):
    book = workbook(tmp_path / "trial.xlsx", Cohort=cohort, First=assays, Second=assays.assign(A=assays["A"] + 1))
    draft = Draft(tmp_path, book)
    assert draft["data"][1]["sheet"] == "FILL_IN" and "Candidates: First, Second" in draft.text


def test_a_file_on_another_drive_is_named_in_full(tmp_path, monkeypatch):
    def across_drives(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    with monkeypatch.context() as windows:
        windows.setattr(os.path, "relpath", across_drives)
        draft = draft_of(tmp_path, trial=make_trial())
    assert draft["data"] == [(tmp_path / "trial.csv").resolve().as_posix()] and len(draft.cohort().ids) == 500


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege on Windows")
def test_a_study_in_a_linked_folder_finds_its_data(tmp_path):
    (tmp_path / "far" / "away").mkdir(parents=True)
    (tmp_path / "studies").symlink_to(tmp_path / "far" / "away")
    make_trial().to_csv(tmp_path / "trial.csv", index=False)
    assert len(Draft(tmp_path / "studies", tmp_path / "trial.csv").cohort().ids) == 500


def test_columns_that_cannot_be_read_do_not_stop_a_draft(tmp_path):
    doubtful = [f"{1 + it % 9},{100 + it}" for it in range(500)]
    draft = draft_of(tmp_path, trial=make_trial().assign(cost=doubtful, empty=np.nan, limit=np.inf))
    assert list(draft.cohort().markers) == ["A", "B"]


def test_labels_say_which_code_is_which(tmp_path):
    trial = make_trial()[["id", "age", "Y", "A_full"]].assign(Y=lambda it: 2 - it["Y"], grp=np.resize([1, 0], 500))
    labels = {"grp": {1: "Placebo", 0: "High dose"}, "Y": {1: "Yes", 2: "No"}}
    trial.to_stata(tmp_path / "trial.dta", write_index=False, value_labels=labels)
    counts = Draft(tmp_path, tmp_path / "trial.dta").cohort().counts
    cases = trial.query("Y == 1")["grp"].value_counts()
    assert (counts["Vaccine arm: cases"], counts["Placebo arm: cases"]) == (cases[0], cases[1]) != (cases[1], cases[0])
