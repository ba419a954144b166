"""Each role's check of what its column does, on the inputs of ../shared/faults and on slips of other kinds."""

import typing

import numpy as np
import pandas as pd
import pytest
from pydantic import BaseModel
from support import ROOT, SHARED, needs_shared, rows
from timed_trial import OUTCOME, TIMED, TIMES, from_files, from_frame, strongest, timed_trial, write_timed_study

import txshift
from txshift.cohort.behaviour import CHECKS
from txshift.cohort.doubts import warnings_of
from txshift.errors import StudyError
from txshift.pipeline.preparation import prepare_file
from txshift.roles import Role, columns_named, role_of
from txshift.study.model import Study
from txshift.terminal.cohort import show_cohort

TRIAL = timed_trial()
ASSAYED, CASES = TRIAL["ab"].notna(), TRIAL["event"] == 1
RNG = np.random.default_rng(3)
GROUP = pd.Series(RNG.choice(["neg", "pos"], len(TRIAL)))


def parts(kind):
    yield kind
    if typing.get_origin(kind) is not typing.Literal and not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        for argument in typing.get_args(kind):
            yield from parts(argument)


def keys_of_text(section):
    for name, field in section.model_fields.items():
        kinds = list(parts(field.annotation))
        if str in kinds:
            yield section, name
        for kind in kinds:
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from keys_of_text(kind)


def test_every_key_that_takes_text_has_a_role_and_every_role_a_check():
    keys = set(keys_of_text(Study))
    assert len(keys) > 40 and not [(it.__name__, name) for it, name in keys if role_of(it, name) is None]
    assert set(Role) - set(CHECKS) == {Role.ID, Role.FILTER, Role.FORMAT, Role.NOT_A_COLUMN}


def test_the_walk_finds_columns_at_any_depth():
    marker = {"column": "ab", "adjust": ["plate"], "sampling": {"strata": ["s"]}, "shift": {"multiplier": "m"}}
    study = Study.model_validate(TIMED | {"markers": [marker], "include": {"ok": "yes"}})
    assert {it.name: (it.key, it.role) for it in columns_named(study)} == {
        "id": ("id", Role.ID),
        "ok": ("include", Role.FILTER),
        "arm": ("arm", Role.ARM),
        "event": ("outcome", Role.EVENT),
        "days": ("outcome.time", Role.TIME),
        "age": ("covariates", Role.BASELINE),
        "ab": ("markers", Role.MEASURED),
        "plate": ("markers.adjust", Role.MEASURED),
        "s": ("markers.sampling.strata", Role.DESIGN),
        "m": ("markers.shift.multiplier.covariate", Role.BASELINE),
    }


MOCK = {
    "data": "mock_covid.csv.gz",
    "id": "Ptid",
    "include": {"ph1.D57": 1, "Bserostatus": 0, "Perprotocol": 1},
    "arm": {"column": "Trt", "vaccine": 1, "placebo": 0},
    "outcome": {"column": "EventIndPrimaryD57", "time": "EventTimePrimaryD57", "horizon": 164},
    "covariates": ["HighRiskInd", "MinorityInd", "risk_score"],
    "markers": [{"column": "Day57pseudoneutid50", "logged": 10}, {"column": "Day57bindSpike", "logged": 10}],
    "sampling": {"indicator": "ph2.D57", "weight": "wt.D57"},
    "by": "HighRiskInd",
}


@needs_shared
def test_sound_studies_of_real_trials_raise_no_warning(tmp_path):
    analyses = [prepare_file(it, SHARED / "hvtn505") for it in (ROOT / "data" / "hvtn505").glob("*.yaml")]
    analyses.append(prepare_file(ROOT / "data" / "rv144" / "study.yaml", SHARED / "cohorts", {"by": "dem_sex"}))
    analyses += [from_files(tmp_path, data_dir=SHARED / "cohorts", **MOCK), from_files(tmp_path, by="sero")]
    assert len(analyses) > 4 and [it.cohort.warnings for it in analyses] == [[]] * len(analyses)


@needs_shared
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"by": "sero_if_assayed"}, "recorded mainly for those who were assayed.*`by`"),
        ({"outcome": OUTCOME | {"column": "censorship"}}, "1 seems to mean censored"),
        ({"data": "labelled.dta", "outcome": OUTCOME | {"column": "status"}}, "censored.*case"),
        ({"outcome": OUTCOME | {"column": "status123", "competing": [3]}}, "codes are 1, 2, 3.*case"),
        ({"markers": [{"column": "hai_mangled", "transform": "log10"}]}, "spreadsheet has turned dilutions"),
        ({"markers": [{"column": "ab", "logged": 10}], "thresholds": [100, 1000]}, "give 2 and 3"),
        ({"outcome": OUTCOME | {"time": "days_or_blank"}}, "blank.*Leaving them out would bias every risk[^`]*$"),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, changes, message):
    with pytest.raises(StudyError, match=message):
        from_files(tmp_path, **changes)


@needs_shared
def test_the_same_columns_give_the_right_numbers_once_the_study_says_what_they_are(tmp_path):
    for outcome in ({"column": "censorship", "case": 0}, {"column": "event", "competing": [7]}):
        analysis = from_files(tmp_path, outcome=OUTCOME | outcome, learners="default")
        assert strongest(analysis)["estimate"] == pytest.approx(0.663, abs=1e-3) and not analysis.cohort.warnings
    assert "Nobody has the competing event 7 yet." in analysis.cohort.notes
    titres = from_files(tmp_path, markers=[{"column": "hai", "transform": "log10"}], learners="default")
    assert strongest(titres)["estimate"] == pytest.approx(0.728, abs=1e-3)
    assert "look like titres" in str(from_files(tmp_path, markers=["hai"]).cohort.measurements["hai"].notes)
    assert from_files(tmp_path, covariates=["age", "clinic"]).cohort.kinds["clinic"] == "categorical, 90 levels"
    result = txshift.estimate(write_timed_study(tmp_path, by="sero", shift={"deltas": [0]}), data_dir=TIMES)
    assert sorted(rows(result.subgroups)["estimate"]) == pytest.approx([0.115, 0.120], abs=1e-3)


@needs_shared
def test_codes_that_are_held_fixed_can_be_categorical(tmp_path):
    marker = {"column": "ab_by_plate", "adjust": ["plate"]}
    found = strongest(from_files(tmp_path, markers=[marker], categorical=["plate"]))
    trial = pd.read_csv(TIMES / "trial.csv")
    in_words = trial.assign(plate=trial["plate"].map("plate {:.0f}".format, na_action="ignore"))
    assert found["estimate"] == pytest.approx(strongest(from_frame(in_words, markers=[marker]))["estimate"])
    assert np.log(found["lower"]) < -0.87 * found["sd"] < np.log(found["upper"]) < -0.21 * found["sd"]


@needs_shared
def test_a_filter_that_keeps_every_person_is_no_sample(tmp_path):
    data = [{"path": "adtte.csv", "where": {"PARAMCD": "ANY"}}, "ab.csv"]
    cohort = from_files(tmp_path, data, outcome={"column": "CNSR", "case": 0, "time": "AVAL", "horizon": 9}).cohort
    assert not cohort.warnings and txshift.words.risk(cohort.description()) == "risk by month 9"


def test_an_event_of_1_needs_no_naming_where_the_data_show_it():
    coded = TRIAL.assign(event=np.where(CASES, 1, np.where(TRIAL["age"] == 70, 2, 9)))
    outcome = from_frame(coded, outcome=OUTCOME | {"competing": [2]}).cohort.vaccine.outcome
    assert (outcome.values == from_frame(TRIAL).cohort.vaccine.outcome.values).all()


def test_weights_that_miss_the_cohort_are_refused_with_its_true_size():
    trial = TRIAL.assign(wt=np.where(CASES, 1, 2.0))
    with pytest.raises(StudyError, match="the cohort has 1,000 participants, of whom 804 were followed long enough"):
        from_frame(trial, sampling={"weight": "wt", "min_follow_up": 260})


def with_visits(trial):
    """A row for each person's first hundred days, and one for the rest."""
    later = trial[trial["days"] > 100]
    first = trial.assign(event=trial["event"].where(trial["days"] <= 100, 0), days=trial["days"].clip(upper=100))
    return pd.concat([first, later.assign(days=later["days"] - 100)])


EARLY_UNASSAYED = TRIAL["ab"].mask(TRIAL["days"] < 60)
ONLY_NEG_UNDERSAMPLED = TRIAL["ab_full"].where(
    (TRIAL["arm"] == 1) & (CASES | ((GROUP == "pos") & (TRIAL["age"] % 2 == 0)) | (TRIAL["age"] % 20 == 0))
)
SUBCOHORT = (RNG.random(len(TRIAL)) < 0.2) | (ASSAYED & ~CASES)
FROM_DRAW = {"outcome": OUTCOME | {"start": "drawn"}}
UNLIKELY = {
    "arms swapped": (
        TRIAL.assign(arm=1 - TRIAL["arm"], ab=TRIAL["ab_full"].where(CASES | (TRIAL["age"] % 5 == 0))),
        {},
        "arm",
        "swapped",
    ),
    "censoring flag, all assayed": (
        TRIAL.assign(event=1 - TRIAL["event"], ab=TRIAL["ab_full"]).query("arm == 1"),
        {"sampling": {"whole_cohort": True}, "arm": None},
        "event",
        "followed longest are cases",
    ),
    "wrong case": (TRIAL.query("arm == 1"), {"outcome": OUTCOME | {"case": 0}, "arm": None}, "event", "is it reversed"),
    "0 for not assayed": (TRIAL.fillna({"ab": 0}), {"sampling": {"whole_cohort": True}}, "ab", "not assayed"),
    "covariate after the outcome": (
        TRIAL.assign(fever=37 + 2 * CASES + RNG.random(len(TRIAL))),
        {"covariates": ["fever"]},
        "fever",
        "after baseline",
    ),
    "group blank in non-cases": (
        TRIAL.assign(sero=GROUP.where(CASES | (TRIAL["age"] % 4 > 0))),
        {"by": "sero"},
        "sero",
        "should not depend on the outcome",
    ),
    "code for a time": (TRIAL.assign(days=TRIAL["days"].mask(TRIAL.index < 4, 9999)), {}, "days", "look for a code"),
    "days called years": (
        TRIAL.assign(t=TRIAL["days"]),
        {"outcome": OUTCOME | {"time": "t", "unit": "years"}},
        "t",
        "over 50 years",
    ),
    "placebo in weeks": (TRIAL.assign(days=TRIAL["days"] / np.where(TRIAL["arm"], 1, 7)), {}, "days", "units differ"),
    "cases before the draw": (TRIAL.assign(ab=EARLY_UNASSAYED), {}, "days", "`start`"),
    "subcohort as indicator": (TRIAL.assign(sub=SUBCOHORT), {"sampling": {"indicator": "sub"}}, "sub", "subcohort"),
    "sampled on an unnamed stratum": (
        TRIAL.assign(sero=GROUP, ab=ONLY_NEG_UNDERSAMPLED),
        {"by": "sero"},
        "sero",
        "sampling.covariates",
    ),
    "another visit's weights": (
        TRIAL.assign(wt=np.where(CASES, 1, np.where(TRIAL["age"] > 48, 8.5, 1.5))),
        {"sampling": {"weight": "wt"}},
        "age",
        "this cohort and visit",
    ),
    "completers dropped": (
        TRIAL.assign(left=TRIAL["days"].where(CASES | (TRIAL["days"] < 300))),
        {"include": {"left": {"min": 0}}},
        "left",
        "every risk here",
    ),
    "outcome from the assay file": (
        TRIAL.assign(event=TRIAL["event"].where(ASSAYED)).query("arm == 1"),
        {"outcome": "event", "arm": None},
        "event",
        "known mainly for those who were assayed",
    ),
    "a shared code for a time": (TRIAL.assign(days=TRIAL["days"].mask(TRIAL.index < 9, 999)), {}, "days", "a code"),
    "days called weeks": (TRIAL, {"outcome": OUTCOME | {"unit": "week"}}, "days", "named for days"),
    "9 for not assayed": (
        TRIAL.assign(ab=(TRIAL["ab"] > 2).astype(int).mask(TRIAL["age"] == 40, 9).where(ASSAYED)),
        {},
        "ab",
        "one far above",
    ),
    "a filter on the time": (TRIAL, {"include": {"days": {"min": 150}}}, "days", "after the blood draw"),
    "a filter on completing": (
        TRIAL.assign(done=~CASES | (TRIAL["age"] % 3 == 0)),
        {"include": {"done": True}},
        "done",
        "after the blood draw",
    ),
    "cases' draws left blank": (
        TRIAL.assign(drawn=np.where(CASES & (TRIAL["arm"] == 0) & (TRIAL["age"] < 40), np.nan, 1)),
        FROM_DRAW,
        "drawn",
        "Among placebo",
    ),
    "0 for no draw": (TRIAL.assign(drawn=np.where(ASSAYED, 0.5, 0)), FROM_DRAW, "drawn", "code for 'no draw'"),
    "a draw after the last visit": (
        TRIAL.assign(drawn=np.where(TRIAL.index == TRIAL.index[ASSAYED & ~CASES][0], 3650, 0)),
        FROM_DRAW,
        "drawn",
        "1 participant with an assay",
    ),
    "pooled arms lose unequally": (
        TRIAL.assign(
            arm=TRIAL["arm"] * (1 + TRIAL["age"] % 2),
            event=TRIAL["event"].mask((TRIAL["age"] % 6 == 1) & (TRIAL["arm"] == 1)),
        ),
        {"arm": {"column": "arm", "vaccine": [1, 2], "placebo": 0}, "outcome": "event"},
        "arm",
        "lost different shares",
    ),
    "start-stop rows": (with_visits(TRIAL), {"id": None}, "id", "only 2,000 people"),
    "the file twice over": (pd.concat([TRIAL, TRIAL]), {"id": None}, "id", "only 2,000 people"),
}


@pytest.mark.parametrize(("trial", "changes", "column", "words"), UNLIKELY.values(), ids=UNLIKELY)
def test_what_is_unlikely_is_a_warning_until_it_is_confirmed(trial, changes, column, words):
    (warning,) = from_frame(trial, **changes).cohort.warnings
    assert words in warning and f"`confirmed: [{column}]`" in warning
    confirmed = from_frame(trial, **changes, confirmed=[column]).cohort
    assert not confirmed.warnings and any(it.startswith("Confirmed") and words in it for it in confirmed.notes)


@pytest.mark.parametrize("seed", range(5))
def test_a_sound_trial_raises_none(seed):
    trial = timed_trial(seed=seed).assign(sero=GROUP, band=lambda it: it["age"] // 2)
    assert not from_frame(trial.drop(columns="id"), id=None, by="sero").cohort.warnings


def test_an_estimate_far_from_the_plain_risk_heads_the_report(tmp_path):
    trial = TRIAL.query("arm == 1").assign(wt=lambda it: np.where(it["event"], 1, 5.0))
    trial["event"] = trial["event"].mask((trial["event"] == 0) & trial["ab"].isna() & (trial["age"] > 45))
    study = {"id": "id", "outcome": "event", "covariates": [], "markers": ["ab"], "shift": {"deltas": [0]}}
    result = txshift.estimate(
        trial.assign(event=trial["event"].mask(trial["id"].isin(trial.dropna()["id"][:3]))),
        **study,
        sampling={"weight": "wt"},
        correction="reweighted",
    )
    assert [it for it in warnings_of(result.manifest["cohort"]) if "the plain figure is" in it]
    result.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.index("the plain figure is") < page.index("were analysed")


@needs_shared
def test_check_opens_by_saying_the_study_back(tmp_path, capsys):
    outcome = OUTCOME | {"column": "censorship", "case": 1}
    show_cohort(from_files(tmp_path, outcome=outcome, markers=[{"column": "hai", "transform": "log10"}]))
    said = " ".join(capsys.readouterr().out.split())
    opening = said[: said.index("Warning:")]
    assert "An event is censorship = 1: 1,306 of 1,500 vaccinees had one" in opening
    assert "lowest 10.0, middle 20.0, highest 640" in opening and said.index("Warning:") < said.index("In the data")
