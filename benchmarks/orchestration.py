"""What Prefect costs, as whole commands on one running server: python benchmarks/orchestration.py."""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from common import HVTN, ROOT, describe_machine, large_trial, table, timed

REST_SECONDS = 1
PANELS = (10, 30, 100)
EMPTY_FLOW = "from prefect import flow\n\n@flow\ndef empty():\n    pass\n\nempty()\n"


def command(folder: Path, *arguments: object) -> partial[object]:
    return partial(subprocess.run, [sys.executable, *map(str, arguments)], cwd=folder, check=True, capture_output=True)


def in_turn(commands: list[partial[object]], rounds: int) -> np.ndarray:
    """Seconds (rounds, commands). The server comes to rest before each, so that none pays for the one before."""
    seconds = np.empty((rounds, len(commands)))
    for row in seconds:
        for at, it in enumerate(commands):
            time.sleep(REST_SECONDS)
            row[at] = timed(it, 1)[0]
    return seconds


def txshift_run(folder: Path, *arguments: object) -> partial[object]:
    return command(folder, "-m", "txshift.flows.cli", "run", *arguments)


def cached_study(folder: Path) -> partial[object]:
    study = [ROOT / "data" / "hvtn505" / "study.yaml", "--data-dir", HVTN]
    if not HVTN.exists():
        print("HVTN 505 is absent, so the demo trial stands in.")
        study = [ROOT / "data" / "demo" / "study.yaml"]
    run = txshift_run(folder, *study)
    run()
    return run


def cached_panel(folder: Path, markers: int) -> tuple[partial[object], int]:
    """A command that is all orchestration, and its number of tasks."""
    name = f"panel-{markers}"
    large_trial(600, 150, 3, markers).to_csv(folder / f"{name}.csv", index=False)
    study = {
        "data": f"{name}.csv",
        "outcome": "Y",
        "markers": ["A*"],
        "covariates": ["W0", "W1"],
        "learners": "parametric",
    }
    (folder / f"{name}.yaml").write_text(json.dumps(study | {"shift": {"deltas": [-0.5, 0, 0.5]}}))
    run = txshift_run(folder, f"{name}.yaml", "--out", name)
    run()
    return run, len(json.loads((folder / name / "manifest.json").read_text())["stages"])


def against_empty(folder: Path, empty: partial[object]) -> None:
    seconds = in_turn([empty, cached_study(folder)], 21)
    medians, ratios = np.median(seconds, axis=0), np.quantile(seconds[:, 1] / seconds[:, 0], [0.25, 0.75])
    table(
        ("empty flow, s", "cached study, s", "ratio", "quartiles of the pairs' ratios"),
        [(*medians, medians[1] / medians[0], f"{ratios[0]:.2f} to {ratios[1]:.2f}")],
    )


def growth(folder: Path) -> None:
    """Growth is linear if each further task costs the same from 30 to 100 markers as from 10 to 30."""
    runs, tasks = zip(*(cached_panel(folder, markers) for markers in PANELS), strict=True)
    seconds = np.median(in_turn(list(runs), 3), axis=0)
    further = ["", *(1000 * np.diff(seconds) / np.diff(tasks))]
    table(
        ("markers", "tasks", "cached run, s", "ms per further task"), zip(PANELS, tasks, seconds, further, strict=True)
    )


if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["PREFECT_HOME"] = scratch
        for name in ("PREFECT_API_URL", "PYTHONDONTWRITEBYTECODE"):
            os.environ.pop(name, None)
        from txshift.flows.server.connecting import prefect_server

        (Path(scratch) / "empty.py").write_text(EMPTY_FLOW)
        with prefect_server(port=0):
            against_empty(Path(scratch), command(Path(scratch), "empty.py"))
            growth(Path(scratch))
