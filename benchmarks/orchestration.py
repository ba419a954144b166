"""What Prefect costs, as whole commands on one running server: python benchmarks/orchestration.py."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from common import HVTN, ROOT, describe_machine, large_trial, table, timed

EMPTY_FLOW = "from prefect import flow\n\n@flow\ndef empty():\n    pass\n\nempty()\n"


def command(folder: Path, *arguments: object) -> partial[object]:
    return partial(subprocess.run, [sys.executable, *map(str, arguments)], cwd=folder, check=True, capture_output=True)


def txshift_run(folder: Path, *arguments: object) -> partial[object]:
    return command(folder, "-m", "txshift.flows.cli", "run", *arguments)


def cached_against_empty(folder: Path) -> tuple[float, float]:
    """Medians of seven runs of each, taken in turn."""
    study = [ROOT / "data" / "hvtn505" / "study.yaml", "--data-dir", HVTN]
    if not HVTN.exists():
        print("HVTN 505 is absent, so the demo trial stands in.")
        study = [ROOT / "data" / "demo" / "study.yaml"]
    (folder / "empty.py").write_text(EMPTY_FLOW)
    empty, run = command(folder, "empty.py"), txshift_run(folder, *study)
    run()
    pairs = [(timed(empty, 1)[0], timed(run, 1)[0]) for _ in range(7)]
    return median(pair[0] for pair in pairs), median(pair[1] for pair in pairs)


def cached_panel(folder: Path, markers: int) -> tuple[int, int, float]:
    """A cached run is all orchestration."""
    large_trial(600, 150, 3, markers).to_csv(folder / "panel.csv", index=False)
    study = {
        "data": "panel.csv",
        "outcome": "Y",
        "markers": ["A*"],
        "covariates": ["W0", "W1"],
        "learners": "parametric",
    }
    (folder / "panel.yaml").write_text(json.dumps(study | {"shift": {"deltas": [-0.5, 0, 0.5]}}))
    run = txshift_run(folder, "panel.yaml", "--out", f"panel-{markers}")
    run()
    seconds = timed(run, 1)[0]
    return markers, len(json.loads((folder / f"panel-{markers}" / "manifest.json").read_text())["stages"]), seconds


if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["PREFECT_HOME"] = scratch
        os.environ.pop("PREFECT_API_URL", None)
        from txshift.flows.server import prefect_server

        with prefect_server(port=0):
            empty, cached = cached_against_empty(Path(scratch))
            table(("empty flow, s", "cached study, s", "ratio"), [(empty, cached, cached / empty)])
            panels = (cached_panel(Path(scratch), markers) for markers in (10, 30, 100))
            table(
                ("markers", "tasks", "cached run, s", "ms per task over an empty flow"),
                ((*it, 1000 * (it[2] - empty) / it[1]) for it in panels),
            )
