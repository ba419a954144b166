"""Recognisable ids and values are planted in every kind of input, and must reach nothing that is forwarded."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from timed_trial import OUTCOME, timed_trial, write_timed_study
from writers import WRITERS

# An id, a lone level, a date, and the digits of a marker, a covariate, a weight and a time.
PLANTED = re.compile(r"ZQX|Zqxville|1987-06-05|98,?765|87,?654|76\.543|\.4321")
# Prefect times a run to the microsecond, and those digits can match by chance.
DURATIONS = {"total_run_time", "estimated_run_time", "estimated_start_time_delta"}
WIDE_FILES = ["t.xlsx", "t.dta", "t.sav", "t.xpt", "t.parquet", "t.rds"]


@pytest.fixture
def planted(tmp_path):
    trial = timed_trial(900).assign(id=lambda it: "ZQX" + it["id"].str[2:], days=lambda it: it["days"] + 0.4321)
    first_assayed = trial.index == trial["ab"].first_valid_index()
    cohort = trial[["id", "arm", "event", "days"]].assign(
        age=trial["age"].mask(first_assayed, 87654),
        town=np.where(first_assayed, "Zqxville", np.where(trial.index % 3, "north", "south")),
        born=np.where(first_assayed, "1987-06-05", "1990-01-01"),
    )
    cohort.to_csv(tmp_path / "cohort.csv", index=False)
    strangers = pd.DataFrame({"id": [f"ZQX9{it}" for it in range(3)], "ab": 76.543})
    assays = trial.assign(ab=trial["ab"].mask(first_assayed, 98765))[["id", "ab"]].dropna()
    for at, name in enumerate(WIDE_FILES):
        WRITERS[name](assays.rename(columns={"ab": f"m{at}"}).reset_index(drop=True), tmp_path / name)
    pd.concat([strangers, assays]).rename(columns={"ab": "turned"}).set_index("id").T.to_csv(tmp_path / "turned.csv")
    assays.assign(assay="tall").rename(columns={"ab": "value"}).to_csv(tmp_path / "tall.csv", index=False)
    assays.rename(columns={"ab": "m0"}).to_csv(tmp_path / "booster.csv", index=False)
    write_timed_study(
        tmp_path,
        ["cohort.csv", *WIDE_FILES, "turned.csv", {"path": "tall.csv", "long": {"assay": "assay"}}],
        outcome=OUTCOME | {"horizon": None},
        covariates=["age", "town"],
        markers=["*"],
        curves=2,
        shift={"deltas": [0, 0.1], "policy": "bounded"},
        bridge={"booster": "booster.csv"},
    )
    return tmp_path


def in_prefect(server):
    run = server.last_run()
    logs = server.query("logs", logs={"flow_run_id": {"any_": [run["id"]]}})
    records = [run, *server.of_last_run("task_runs"), *server.of_last_run("artifacts"), *logs]
    return json.dumps([{field: it[field] for field in it if field not in DURATIONS} for it in records])


def found_in(text):
    """Pictures and keys are letters and digits at random, so anything can turn up in them."""
    words = re.sub(r"[A-Za-z0-9+/]{32,}|[0-9a-f-]{36}|\d+\.\d{7,}|\d\d:\d\d:[\d.]+", "", text)
    return [words[max(it.start() - 80, 0) : it.end() + 20] for it in PLANTED.finditer(words)]


def test_no_id_or_value_is_forwarded_by_a_run_or_by_its_failure(server, planted):
    result = server.run(planted)
    assert len(result.evidence) == len(WIDE_FILES) + 2 and "3 other columns" in str(result.manifest["cohort"]["notes"])
    for name in ("report.html", "manifest.json"):
        assert not found_in((planted / "out" / name).read_text(encoding="utf-8")), name
    assert not found_in(in_prefect(server))

    tall = pd.read_csv(planted / "tall.csv")
    tall.assign(value=tall["value"].astype(object).mask(tall.index == 5, "ZQX?")).to_csv(
        planted / "tall.csv", index=False
    )
    refusal = server.call("run", "study.yaml", "--out", "out", cwd=planted, status=2)
    assert found_in(refusal.stderr) and not found_in(in_prefect(server))
