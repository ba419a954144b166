"""Each role is found from the values, under names that say little or mislead, or else is left as FILL_IN."""

import numpy as np
import pandas as pd
import pytest
from drafts import draft_of
from support import make_trial

N = 1500


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def cohort():
    """Most cases and a third of the rest have A."""
    return make_trial(N)[["id", "age", "Y", "A"]]


@pytest.fixture
def everyone_assayed():
    return make_trial(N)[["id", "age", "Y", "A_full"]].rename(columns={"A_full": "titre"})


def test_the_outcome_is_the_column_whose_cases_were_assayed_whatever_its_name(tmp_path, cohort, rng):
    frame = cohort.assign(hiv_test=rng.binomial(1, 0.2, N), sampled=cohort["A"].notna(), flag=cohort["A"].notna())
    assert draft_of(tmp_path, trial=frame.rename(columns={"Y": "krank"}))["outcome"] == "krank"


def test_a_wider_or_a_rarer_endpoint_is_not_the_outcome(tmp_path, cohort, rng):
    wider = cohort["Y"] | (rng.random(N) < 0.1)
    severe = cohort["Y"] & cohort["A"].notna() & (rng.random(N) < 0.05)
    frame = cohort.assign(any_infection=wider, severe_disease=severe).rename(columns={"Y": "primary_disease"})
    assert draft_of(tmp_path, trial=frame)["outcome"] == "primary_disease"


@pytest.mark.parametrize(("non_case", "case"), [(1, 2), (2, 1), (1, 0), ("well", "sick")])
def test_the_assays_show_which_value_is_a_case(tmp_path, cohort, non_case, case):
    draft = draft_of(tmp_path, trial=cohort.assign(state=np.where(cohort["Y"], case, non_case)).drop(columns="Y"))
    assert draft["outcome"] == {"column": "state", "case": case}
    assert draft.cohort().counts["Cohort: cases"] == make_trial(N)["Y"].sum()


@pytest.mark.parametrize("flags", [["male", "smoker"], ["death", "relapse"]])
def test_an_outcome_that_nothing_points_to_is_left_open(tmp_path, everyone_assayed, rng, flags):
    frame = everyone_assayed.drop(columns="Y").assign(**{name: rng.binomial(1, 0.2, N) for name in flags})
    draft = draft_of(tmp_path, trial=frame)
    assert draft["outcome"] == "FILL_IN" and flags[1] in draft.comment("outcome")


def test_codes_that_say_nothing_are_left_open(tmp_path, everyone_assayed, rng):
    draft = draft_of(tmp_path, trial=everyone_assayed.assign(Y=lambda it: it["Y"] + 1, trt=rng.integers(1, 3, N)))
    assert draft["outcome"] == {"column": "Y", "case": "FILL_IN"}
    assert draft["arm"] == {"column": "trt", "vaccine": "FILL_IN", "placebo": "FILL_IN"}


@pytest.mark.parametrize(
    ("vaccine", "placebo"), [("ChAdOx1", "Saline control"), ("Vaccine", "MenACWY"), ("RTS,S", "Matching Placebo")]
)
def test_the_arm_is_the_column_that_says_so(tmp_path, cohort, rng, vaccine, placebo):
    decoys = {"prior_vaccine": rng.binomial(1, 0.5, N), "smoking": rng.choice(["active", "never"], N)}
    frame = cohort.assign(**decoys, Y=np.where(cohort["Y"], "case", "control"), bras=rng.choice([vaccine, placebo], N))
    draft = draft_of(tmp_path, trial=frame)
    assert draft["arm"] == {"column": "bras", "vaccine": vaccine, "placebo": placebo}
    assert draft["outcome"] == {"column": "Y", "case": "case"}


@pytest.mark.parametrize(
    ("name", "codes", "expected"),
    [
        ("trt", (2, 1), ("trt", 2, 1)),
        ("trt", (1, 2), ("trt", 1, 2)),
        ("placebo", (0, 1), ("placebo", 0, 1)),
        ("trt", (0, 1), ("trt", "FILL_IN", "FILL_IN")),
        ("bras", (1, 0), ("FILL_IN", "FILL_IN", "FILL_IN")),
    ],
)
def test_the_vaccine_arm_is_the_one_that_was_assayed(tmp_path, cohort, rng, name, codes, expected):
    vaccinated = rng.random(N) < 0.5
    frame = cohort.assign(**{name: np.where(vaccinated, *codes)}, A=cohort["A"].where(vaccinated))
    assert tuple(draft_of(tmp_path, trial=frame)["arm"].values()) == expected


@pytest.mark.parametrize(
    ("others", "right"),
    [
        (["titre_pre"], "titre_post"),
        (["HAI.prevax", "HAI.postseason"], "HAI.preseason"),
        (["ab_d0"], "ab_d28"),
        (["Bneut", "Delta57overBneut"], "Day57neut"),
        (["IgG baseline", "IgG fold rise"], "IgG 4 weeks"),
        (["preF_bl"], "preF_day29"),
    ],
)
def test_only_the_visit_after_vaccination_gives_markers(tmp_path, cohort, others, right):
    frame = cohort.assign(**dict.fromkeys(others, cohort["A"] - 1)).rename(columns={"A": right})
    draft = draft_of(tmp_path, trial=frame)
    assert draft["markers"] == [right] and draft["covariates"] == ["age"]


def test_the_visit_is_the_peak_and_the_outcome_is_counted_from_it(tmp_path, cohort):
    visits = {"ab_day29": cohort["A"] - 2, "ab_day57": cohort["A"], "ab_day181": cohort["A"] - 1.5}
    events = dict.fromkeys(["event_day29", "event_day57", "event_day181"], cohort["Y"])
    draft = draft_of(tmp_path, trial=cohort[["id", "age"]].assign(**visits, **events))
    assert (draft["markers"], draft["outcome"]) == (["ab_day57"], "event_day57")


def test_a_baseline_assay_alone_is_no_marker(tmp_path, cohort):
    assert draft_of(tmp_path, trial=cohort.rename(columns={"A": "titre_baseline"}))["markers"] == ["FILL_IN"]


def test_what_else_has_gaps_is_no_marker(tmp_path, cohort, rng):
    assayed = cohort["A"].notna()
    frame = cohort.assign(
        income=np.where(rng.random(N) < 0.6, rng.lognormal(size=N), np.nan),
        log_copies=np.where(cohort["Y"], rng.normal(4, 1, N), np.nan),
        tube=assayed.cumsum().where(assayed),
        plate=pd.Series(rng.integers(1, 9, N)).where(assayed),
        ipw=pd.Series(rng.uniform(1, 5, N)).where(assayed),
        elispot_sfu=cohort["A"] * 2,
    )
    assert draft_of(tmp_path, trial=frame)["markers"] == ["A", "elispot_sfu"]


def test_markers_that_nothing_points_to_are_left_open(tmp_path, everyone_assayed, rng):
    frame = everyone_assayed.rename(columns={"titre": "kappa", "id": "seqno"}).assign(albumin=rng.normal(size=N))
    draft = draft_of(tmp_path, trial=frame)
    assert draft["markers"] == ["FILL_IN"] and draft.comment("markers").endswith("Candidates: kappa, albumin")


@pytest.mark.parametrize("name", ["futime", "Yfu", "days_at_risk", "EventTimeD57", "age_at_exit", "edrel", "risk_span"])
@pytest.mark.parametrize("marker", ["A", "nothing"])
def test_follow_up_is_never_a_marker_or_a_covariate(tmp_path, cohort, rng, name, marker):
    time = np.where(cohort["Y"] | (rng.random(N) < 0.3), rng.uniform(0, 2, N).round(3), 2)
    draft = draft_of(tmp_path, trial=cohort.filter(["id", "age", "Y", marker]).assign(**{name: time}))
    elsewhere = [it for it in draft.text.splitlines() if not it.startswith("outcome:")]
    assert name not in "".join(elsewhere) and draft["covariates"] == ["age"]


def test_each_fact_is_a_covariate_once(tmp_path, cohort, rng):
    site = rng.integers(1, 5, N)
    frame = cohort.assign(
        agegroup=pd.cut(cohort["age"], [0, 35, 50, 99]).astype(str),
        site=site,
        region=np.where(site > 2, "north", "south"),
        sex=(sex := rng.choice(["F", "M"], N)),
        male=(sex == "M").astype(int),
        risk_score=rng.normal(size=N),
    )
    draft = draft_of(tmp_path, trial=frame)
    assert (draft["covariates"], draft["categorical"]) == (["age", "site", "sex", "risk_score"], ["site"])


def test_covariates_that_nothing_points_to_are_left_open(tmp_path, cohort):
    draft = draft_of(tmp_path, trial=cohort.rename(columns={"age": "alter"}))
    assert draft["covariates"] == ["FILL_IN"] and "alter" in draft.comment("covariates")


@pytest.mark.parametrize(
    ("name", "values", "positive", "include"),
    [
        ("baseline_serostatus", ["Positive", "Negative"], 0.1, {"baseline_serostatus": "Negative"}),
        ("prior_infection", [True, False], 0.1, {"prior_infection": 0}),
        ("Bserostatus", [1, 0], 0.8, None),
    ],
)
def test_baseline_seropositives_are_never_pooled_unadjusted(tmp_path, cohort, rng, name, values, positive, include):
    infected = rng.random(N) < positive
    draft = draft_of(tmp_path, trial=cohort.assign(**{name: np.where(infected, *values)}))
    assert draft.get("include") == include and (name in draft["covariates"]) == (include is None)
    assert len(draft.cohort().ids) == ((~infected).sum() if include else N)


def test_a_wide_primary_file_like_hvtn_505s(tmp_path, rng):
    """Many endpoints, one of which differs only outside the cohort; three codings of race; sites too small to fit."""
    week28, trt = rng.binomial(1, 0.92, 2500), rng.binomial(1, 0.5, 2500)
    case, early = week28 * (rng.random(2500) < 0.025), (1 - week28) * (rng.random(2500) < 0.2)
    race = rng.choice(["White", "Black", "Asian", "Hispanic"], 2500)
    primary = pd.DataFrame({"pub_id": [f"P-{it}" for it in range(2500)], "trt": trt, "week28": week28}).assign(
        site=rng.choice(list("abcdefghijklmnopqrstu"), 2500),
        age=rng.integers(18, 50, 2500),
        gender=rng.choice(["Male", "Other"], 2500, p=[0.985, 0.015]),
        race=(race == "White").astype(int),
        racefull=race,
        HIVall=case | early | (rng.random(2500) < 0.03),
        HIVpreunbl=case | early,
        HIVwk28preunbl=case,
        racecc=np.where(np.isin(race, ["White", "Black"]), race, "Other"),
    )
    assays = primary[(case == 1) | (week28 * trt * rng.random(2500) > 0.9)].drop(columns=["site", "race", "racefull"])
    draft = draft_of(tmp_path, primary=primary, assays=assays.assign(cd8_score=rng.normal(size=len(assays))))
    assert (draft["outcome"], draft["covariates"]) == ("HIVwk28preunbl", ["age", "racecc"])
