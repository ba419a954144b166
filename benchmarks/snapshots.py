"""Whole results with every feature on, to show that a change of the code moves no number.

    python benchmarks/snapshots.py save FOLDER [NAME…]    with each of the two versions
    python benchmarks/snapshots.py compare BEFORE AFTER

It uses only the public interface, so any release can run it. The results hold trials' data: keep them out of git.
"""

import difflib
import json
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import HVTN, ROOT, large_trial

import txshift

COHORTS = HVTN.parent / "cohorts"
DEMO = ROOT / "data" / "demo" / "study.yaml"
TOLERANCE = 1e-8
EVERY_FEATURE = {
    "estimators": ["tmle", "onestep", "spline"],
    "mediation": True,
    "confounding": 2,
    "marker_sets": {"all": "*"},
    "looks": {"final_cases": 200},
}
IN_FOLDS = {"fold_changes": [0.3, 0.5, 1, 2], "named": {"variant": 0.1}}


def raised(frame: pd.DataFrame, markers: list[str], covariates: list[str], by: float) -> pd.DataFrame:
    """A new sample for a bridge: some of those assayed, with every marker moved."""
    sample = frame.dropna(subset=markers)[[*markers, *covariates]].head(90)
    return sample.assign(**{name: sample[name] + by for name in markers})


def as_file(sample: pd.DataFrame) -> str:
    """Release 1.2.0 took no data frame beside a study file."""
    path = Path(tempfile.gettempdir(), f"txshift-snapshot-{sample.columns[0]}.csv")
    sample.to_csv(path, index=False)
    return str(path)


def demo() -> txshift.Result:
    return txshift.estimate(DEMO, **EVERY_FEATURE, by="region", thresholds=[1.5, 2.5])


def demo_in_clusters() -> txshift.Result:
    """Clusters hold both arms, a bridge has covariates, and many sites are pooled."""
    trial = pd.read_csv(DEMO.with_name("synthetic_trial.csv"))
    trial = trial.assign(village=trial.index // 25, site=(trial.index % 12).astype(str))
    vaccinees = trial.query("arm == 'vaccine'")
    return txshift.estimate(
        trial,
        **EVERY_FEATURE,
        id="id",
        arm={"column": "arm", "vaccine": "vaccine", "placebo": "placebo"},
        outcome={"column": "infected", "time": "days", "horizon": 500},
        covariates=["age", "risk", "site"],
        categorical=["site"],
        markers={"antibody": {"logged": 10, "lloq": 1, "shift": IN_FOLDS}, "t_cells": {"adjust": "antibody"}},
        bridge={
            "lower": raised(vaccinees, ["antibody", "t_cells"], ["age"], -0.6),
            "higher": raised(vaccinees, ["antibody"], [], 0.3),
        },
        cluster="village",
        by="risk",
    )


def hvtn505() -> txshift.Result:
    assays = pd.read_csv(HVTN / "hvtn505_for_analysis.csv").query("trt == 1")
    scores = ["cd4_score_scaled", "cd8_score_scaled"]
    return txshift.estimate(
        ROOT / "data" / "hvtn505" / "study.yaml",
        **EVERY_FEATURE,
        data_dir=HVTN,
        data=["primary505_for_sharing.csv", "hvtn505_for_analysis.csv", "followup.csv"],
        outcome={"column": "HIVwk28preunbl", "time": "HIVwk28preunblfu", "horizon": 500},
        missing_covariates="drop",
        learners="default",
        markers=[*scores, {"name": "both", "combine": scores}],
        bridge={"boosted": as_file(raised(assays, scores, ["age"], 0.4))},
        by="bhvrisk",
    )


def hvtn505_as_published() -> txshift.Result:
    return txshift.estimate(ROOT / "data" / "hvtn505" / "study.yaml", data_dir=HVTN)


def hvtn505_antibodies() -> txshift.Result:
    return txshift.estimate(ROOT / "data" / "hvtn505" / "antibodies.yaml", data_dir=HVTN, curves=14)


def rv144() -> txshift.Result:
    assays = pd.read_csv(COHORTS / "rv144_assays.csv")
    new = as_file(raised(assays, [name for name in assays if name.startswith("primary_")], [], 0.3))
    study = ROOT / "data" / "rv144" / "study.yaml"
    return txshift.estimate(study, **EVERY_FEATURE, data_dir=COHORTS, bridge={"boosted": new}, by="dem_sex")


def mock_covid() -> txshift.Result:
    trial = pd.read_csv(COHORTS / "mock_covid.csv.gz")
    columns = {"ID50": "Day57pseudoneutid50", "Spike": "Day57bindSpike"}
    vaccinees = trial.query("Trt == 1 and Bserostatus == 0")
    return txshift.estimate(
        trial,
        **EVERY_FEATURE,
        id="Ptid",
        include={"ph1.D57": 1, "Bserostatus": 0, "Perprotocol": 1},
        arm={"column": "Trt", "vaccine": 1, "placebo": 0},
        outcome={"column": "EventIndPrimaryD57", "time": "EventTimePrimaryD57", "horizon": 164},
        covariates=["HighRiskInd", "MinorityInd", "risk_score"],
        markers={name: {"column": column, "logged": 10} for name, column in columns.items()},
        sampling={"indicator": "ph2.D57", "weight": "wt.D57"},
        shift=IN_FOLDS,
        bridge={"waned": raised(vaccinees, list(columns.values()), ["risk_score"], -0.7)},
        by="Senior",
    )


def _with_losses(**study: object) -> txshift.Result:
    """Both arms lose outcomes. One marker is on a grid, and one has two levels."""
    rng, trial = np.random.default_rng(3), large_trial(5000, 1200, covariates=3, markers=2)
    trial = trial.assign(arm=rng.binomial(1, 0.7, len(trial)), score=trial["W0"] + rng.normal(size=len(trial)))
    trial = trial.assign(score=trial["score"] - 0.3 * trial["A0"].fillna(0), steps=trial["A1"].clip(-3, 3).round())
    trial = trial.assign(responder=(trial["A0"] > 0).where(trial["A0"].notna()) * 1.0)
    trial.loc[rng.random(len(trial)) < 0.08, ["Y", "score"]] = np.nan
    usual = {
        "arm": {"column": "arm", "vaccine": 1, "placebo": 0},
        "outcome": "Y",
        "covariates": ["W0", "W1", "W2"],
        "markers": {"A0": {}, "steps": {"logged": 2, "shift": {"fold_changes": [0.5, 1, 2]}}, "responder": {}},
        "estimators": EVERY_FEATURE["estimators"],
        "marker_sets": {"pair": ["A0", "steps"]},
        "bridge": {"new": raised(trial, ["A0"], ["W1"], 0.3)},
        "by": "W1",
    }
    return txshift.estimate(trial, **usual | study)


def lost_outcomes() -> txshift.Result:
    return _with_losses(mediation=True, confounding=3)


def continuous_outcome() -> txshift.Result:
    return _with_losses(outcome="score", msm={"model": "piecewise", "weights": "variance"})


def other_settings() -> txshift.Result:
    return _with_losses(learners="parametric", correction="naive", fluctuation="covariate", variance="empirical")


SYNTHETIC = (demo, demo_in_clusters, lost_outcomes, continuous_outcome, other_settings)
REAL = (hvtn505, hvtn505_as_published, hvtn505_antibodies, rv144, mock_covid)


def save(folder: Path, names: list[str]) -> None:
    for study in (*SYNTHETIC, *(REAL if HVTN.exists() else ())):
        if not names or study.__name__ in names:
            study().save(folder / study.__name__)


def table_differences(before: pd.DataFrame, after: pd.DataFrame) -> Iterator[str]:
    """A number's change is measured against its own size, or against 1 if it is smaller."""
    if before.shape != after.shape or list(before) != list(after):
        yield f"its shape {before.shape} became {after.shape}"
        return
    for name in before:
        old, new = before[name], after[name]
        if old.dtype != new.dtype:
            yield f"{name}: its type {old.dtype} became {new.dtype}"
        elif old.dtype.kind != "f":
            if not old.equals(new):
                yield f"{name}: {(old != new).sum()} values differ"
        elif not old.isna().equals(new.isna()):
            yield f"{name}: the blanks differ"
        elif (change := ((new - old).abs() / old.abs().clip(lower=1)).max()) > TOLERANCE:
            yield f"{name}: moved by up to {change:.1e}"


def _manifest_values(value: object, path: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _manifest_values(inner, f"{path}/{key}")
    elif not path.startswith(("/run", "/created", "/versions", "/changes")) and not path.endswith("/created"):
        yield path, value


def _report_lines(folder: Path) -> list[str]:
    page = re.sub(r"data:image[^\"]+|Analysed on .*|>Run<.*|>Software<.*", "", (folder / "report.html").read_text())
    return [line.strip() for line in page.splitlines() if line.strip()]


def differences(before: Path, after: Path) -> Iterator[str]:
    files = [{str(file.relative_to(folder)) for file in folder.rglob("*.p*")} for folder in (before, after)]
    yield from (f"only one has {name}" for name in sorted(files[0] ^ files[1]))
    for name in sorted(files[0] & files[1]):
        if name.endswith(".parquet"):
            found = table_differences(pd.read_parquet(before / name), pd.read_parquet(after / name))
            yield from (f"{name}: {line}" for line in found)
        elif name.endswith(".png") and (before / name).read_bytes() != (after / name).read_bytes():
            yield f"{name} differs"
    old, new = (
        dict(_manifest_values(json.loads((folder / "manifest.json").read_text()))) for folder in (before, after)
    )
    for path in sorted(old.keys() | new.keys()):
        pair = old.get(path), new.get(path)
        are_numbers = all(isinstance(value, float) for value in pair)
        if not (np.isclose(*pair, TOLERANCE, TOLERANCE, equal_nan=True) if are_numbers else pair[0] == pair[1]):
            yield f"manifest {path}: {pair[0]} became {pair[1]}"
    changed = difflib.unified_diff(_report_lines(before), _report_lines(after), n=0)
    yield from (f"report: {line}" for line in changed if not line.startswith(("---", "+++", "@@")))


def compare(before: Path, after: Path) -> None:
    for folder in sorted(path for path in after.iterdir() if path.is_dir()):
        found = list(differences(before / folder.name, folder))
        print(f"{folder.name}: {len(found) or 'no'} differences", *found, sep="\n  ")


if __name__ == "__main__":
    command, first, *rest = sys.argv[1:]
    save(Path(first), rest) if command == "save" else compare(Path(first), Path(rest[0]))
