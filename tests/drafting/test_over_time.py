"""Drafts of dates, later visits and start–stop rows."""

import numpy as np
import pandas as pd
import pytest
from drafts import draft_of
from waning_trial import VISITS, WaningTrial


@pytest.fixture(scope="module")
def trial():
    trial = WaningTrial(per_arm=2500, rate=2e-4).drawn(np.random.default_rng(0))
    return trial.rename(
        columns={"vaccinated": "arm", "ill": "infected"} | {f"titre_{day}": f"titre_d{day}" for day in VISITS}
    )


def test_dates_and_later_columns_are_drafted(tmp_path, trial):
    born = trial["drawn"] - pd.to_timedelta(365 * trial["age"], "D")
    draft = draft_of(tmp_path, trial=trial.assign(born=born, enrolled=trial["drawn"] - pd.Timedelta(days=57)))
    assert draft["outcome"] == {"column": "infected", "time": "ended", "start": "drawn"}
    (marker,) = draft["markers"]
    assert marker["column"] == "titre" and marker["waning"] == {"visits": {day: f"titre_d{day}" for day in VISITS}}
    assert draft.cohort().vaccine.times.calendar and draft.cohort().courses["titre"].vaccine.visits


def test_visits_that_are_named_from_the_dose_are_timed_from_the_peak(tmp_path, trial):
    names = {"titre": "Day57titre"} | {f"titre_d{day}": f"Day{day + 57}titre" for day in VISITS}
    (marker,) = draft_of(tmp_path, trial=trial.rename(columns=names))["markers"]
    assert marker["waning"]["visits"] == {day: f"Day{day + 57}titre" for day in VISITS}


def test_logarithms_get_a_hint_since_their_base_is_unknown(tmp_path, trial):
    draft = draft_of(tmp_path, trial=trial.assign(**np.log10(trial.filter(like="titre"))))
    assert draft["markers"] == ["titre"] and "add `logged` and `waning: {visits: {90: titre_d90," in draft.text


def test_a_file_of_visits_gives_the_peak_and_its_waning(tmp_path, trial):
    names = {"titre": 57} | {f"titre_d{day}": day + 57 for day in VISITS}
    visits = trial.rename(columns=names).melt("id", list(names.values()), "day", "neut").dropna()
    draft = draft_of(tmp_path, cohort=trial.drop(columns=list(names)), visits=visits)
    assert draft["data"][1]["where"] == {"day": 57} and draft["markers"][0]["waning"]["path"] == "visits.csv"
    assert set(draft.cohort().courses["neut"].vaccine.visits.time) == {0, *VISITS}


def test_start_stop_rows_are_drafted(tmp_path):
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(1, 301), 3)
    stop = rng.integers(20, 90, (300, 3)).cumsum(axis=1)
    columns = {"tstart": np.pad(stop, ((0, 0), (1, 0)))[:, :3].ravel(), "tstop": stop.ravel(), "age": 20 + ids % 50}
    rows = pd.DataFrame({"id": ids, **columns, "event": rng.binomial(1, 0.1, 900), "antibody": rng.normal(size=900)})
    draft = draft_of(tmp_path, rows=rows)
    assert draft["outcome"] == {"column": "event", "time": "tstop", "start": "tstart"} and draft["markers"] == [
        "antibody"
    ]
    assert draft.cohort().time_to_event["people"] == 300
