"""Whole commands on the HVTN 505 antibody panel, beside release 1.0.0: python benchmarks/commands.py [ROUNDS].

Each starts its own Prefect server, as a user's does. The release comes from this checkout's history.
"""

import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from common import HVTN, ROOT, Commands, describe_machine, table

import txshift

RELEASE = "5f4f193"
PANEL = ["run", ROOT / "data" / "hvtn505" / "antibodies.yaml", "--data-dir", HVTN, "--out", "out", "--store", "store"]


def released(folder: Path) -> Path:
    """A folder from which that release can be imported."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    for source, name in (("flows", "flows"), ("tasks", "tasks"), ("data/demo", "demo")):
        shutil.move(folder / source, folder / "txshift" / name)
    return folder


def first_and_cached(commands: Commands, *flags: object) -> tuple[float, float, float]:
    """Their seconds, and the report's megabytes."""
    commands.clear("out", "store")
    first, cached = (commands.run(*PANEL, *flags).seconds for _ in range(2))
    return first, cached, (commands.folder / "out" / "report.html").stat().st_size / 1e6


def with_one_worker(commands: Commands) -> tuple[float, bool]:
    """A first run's seconds, and whether it gives the estimates of the run before it."""
    before = txshift.load(commands.folder / "out").estimates
    commands.clear("out", "store")
    return commands.run(*PANEL, "--workers", 1).seconds, txshift.load(commands.folder / "out").estimates.equals(before)


def main(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        old, new = Commands(Path(scratch, "old"), released(Path(scratch, "release"))), Commands(Path(scratch, "new"))
        for commands in (old, new):
            commands.run("demo")  # compiles the kernels and makes Prefect's database, untimed
        before, after = np.median([[first_and_cached(it) for it in (old, new)] for _ in range(rounds)], axis=0)
        names = ("first run, s", "cached run, s", "report, MB")
        table(("", "1.0.0", "now", "ratio"), zip(names, before, after, before / after, strict=True))
        one, identical = with_one_worker(new)
        table(("one worker, s", "every core, s", "ratio", "identical"), [(one, after[0], one / after[0], identical)])


if __name__ == "__main__":
    describe_machine()
    main(int(sys.argv[1]) if sys.argv[1:] else 3) if HVTN.exists() else print("HVTN 505 is absent.")
