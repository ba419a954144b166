"""Markers of pure noise on real cohorts, where every level's true risk is the cohort's and every ratio is 1.

    python benchmarks/real_cohorts.py RESULTS_FOLDER [--markers 200] [--cohorts hvtn505 rv144 mock] [--seed 1]

Each cohort keeps its covariates, outcomes and phase two. It is analysed as it is, and with sites drawn at random. Then
the markers are adjusted for real ones, bridged to samples half an SD away, and split by a subgroup. It resumes.
"""

import argparse
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import HVTN, ROOT, table

import txshift

COHORTS = ROOT.parent / "shared" / "cohorts"
SITES = (0, 25, 100)


class Trial(NamedTuple):
    vaccinees: pd.DataFrame
    study: dict[str, Any]
    markers: list[str]  # real ones, which show who was assayed and can be held fixed
    by: str


def hvtn505() -> Trial:
    assays = pd.read_csv(HVTN / "hvtn505_for_analysis.csv")[["pub_id", "cd4_score_scaled", "cd8_score_scaled"]]
    cohort = pd.read_csv(HVTN / "primary505_for_sharing.csv").query("week28 == 1 and trt == 1")
    study = {"outcome": "HIVwk28preunbl", "covariates": ["age", "racecc", "BMI", "bhvrisk"]}
    cohort = cohort.merge(assays, how="left").assign(young=lambda it: it["age"] < 28)
    return Trial(cohort, study, list(assays.columns[1:]), "young")


def rv144() -> Trial:
    assays = pd.read_csv(COHORTS / "rv144_assays.csv")
    cohort = pd.read_csv(COHORTS / "rv144_cohort.csv.gz").query("cc_cohort == 1 and trt == 'VACCINE'")
    study = {
        "outcome": {"column": "infect", "case": "Yes"},
        "covariates": ["dem_sex", "BRA_risk", "agecat", "site"],
        "categorical": ["site"],
    }
    return Trial(cohort.merge(assays, how="left"), study, list(assays.columns[1:6]), "dem_sex")


def mock() -> Trial:
    cohort = pd.read_csv(COHORTS / "mock_covid.csv.gz")
    cohort = cohort[cohort["ph1.D57"] == 1].query("Bserostatus == 0 and Perprotocol == 1 and Trt == 1")
    study = {
        "outcome": {"column": "EventIndPrimaryD57", "time": "EventTimePrimaryD57", "horizon": 164},
        "covariates": ["HighRiskInd", "MinorityInd", "risk_score"],
        "sampling": {"indicator": "ph2.D57", "weight": "wt.D57"},
    }
    return Trial(cohort, study, ["Day57bindSpike", "Day57pseudoneutid50"], "Sex")


TRIALS = {"hvtn505": hvtn505, "rv144": rv144, "mock": mock}


def analysed(trial: Trial, sites: int, adjusted: bool, count: int, seed: list[int]) -> pd.DataFrame:
    """Every estimate of `count` noise markers, with its truth."""
    rng, frame, study = np.random.default_rng(seed), trial.vaccinees.reset_index(drop=True), dict(trial.study)
    names = [f"noise{at}" for at in range(count)]
    noise = pd.DataFrame(rng.normal(size=(len(frame), count)), columns=names).where(frame[trial.markers[0]].notna())
    if sites:
        frame["clinic"] = [f"clinic {it}" for it in rng.integers(sites, size=len(frame))]
        study["covariates"] = [*study["covariates"], "clinic"]
    moved = {
        name: pd.DataFrame(rng.normal(by, size=(80, count)), columns=names) for name, by in (("-", -0.5), ("+", 0.5))
    }
    study |= {"markers": [{"column": name, "adjust": trial.markers if adjusted else []} for name in names]}
    study |= {"shift": {"deltas": [-1, 0, 1]}, "estimators": "tmle", "bridge": moved, "by": trial.by}
    result = txshift.estimate(pd.concat([frame, noise], axis=1), **study)
    shifts, groups = result.estimates, result.subgroups
    risk = shifts.query("delta == 0 and quantity == 'mean'")["estimate"].mean()
    of_groups = groups.query("delta == 0 and quantity == 'mean'").groupby("group")["estimate"].mean()
    return pd.concat(
        [
            result.levels.assign(truth=risk),
            shifts.query("delta != 0 and quantity == 'ratio'").assign(kind="shift", truth=1.0),
            result.bridging.query("quantity == 'mean'").assign(kind="bridge", truth=risk),
            groups.query("delta != 0 and quantity == 'mean'").assign(
                kind="subgroup", truth=lambda it: it["group"].map(of_groups)
            ),
            result.evidence.assign(kind="test", truth=1.0, support="ok"),
        ]
    )[["kind", "estimate", "lower", "upper", "support", "truth"]]


def summary(rows: pd.DataFrame) -> list[str]:
    missed = (rows["lower"] > rows["truth"]) | (rows["upper"] < rows["truth"])
    cells = []
    for kind in ("tertile", "threshold", "controlled", "bridge", "subgroup", "shift"):
        own = rows["kind"] == kind
        ratio, misses = (rows["estimate"] / rows["truth"])[own].mean(), missed[own & (rows["support"] == "ok")].mean()
        cells.append(f"{ratio:.2f}, {100 * misses:.1f}")
    shifts = rows[rows["kind"] == "shift"]
    return [
        *cells,
        f"{(shifts['upper'] / shifts['lower']).median():.2f}",
        f"{100 * missed[rows['kind'] == 'test'].mean():.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--markers", type=int, default=200)
    parser.add_argument("--cohorts", nargs="+", default=list(TRIALS))
    parser.add_argument("--seed", type=int, default=1)
    options, rows, batch = parser.parse_args(), [], 20  # each batch has sites of its own
    options.folder.mkdir(exist_ok=True)
    for name, (sites, adjusted) in product(options.cohorts, [*product(SITES, [False]), (25, True)]):
        label, trial = f"{name}, {sites} sites{', adjusted' if adjusted else ''}", TRIALS[name]()
        files = [options.folder / f"{label} {options.seed} {at}.parquet" for at in range(options.markers // batch)]
        for at, file in enumerate(files):
            if not file.exists():
                analysed(trial, sites, adjusted, batch, [options.seed, at]).to_parquet(file)
        rows.append([label, *summary(pd.concat(map(pd.read_parquet, files), ignore_index=True))])
    kinds = ["Tertile", "Threshold", "Controlled", "Bridge", "Subgroup", "Shift"]
    table(["Cohort", *kinds, "Shift's upper / lower", "Test's level"], rows)


if __name__ == "__main__":
    main()
