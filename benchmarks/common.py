"""What the benchmarks share: a clock, a table printer, and a trial to run on."""

import os
import platform
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil
from scipy.special import expit

ROOT = Path(__file__).resolve().parent.parent
HVTN = ROOT.parent / "shared" / "hvtn505"
BATCH = 50
ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def timed(call: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The median wall-clock seconds of `call`, and its value."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = call()
        seconds.append(time.perf_counter() - started)
    return median(seconds), value


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # the peak of all its processes together, counting shared pages once


class Commands:
    """Runs `txshift` in `folder`, with a Prefect home of its own; from `source` if that is not this checkout."""

    def __init__(self, folder: Path, source: Path | None = None) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.environment = {name: it for name, it in os.environ.items() if not name.startswith("PREFECT_API")}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        self.environment |= {"PREFECT_HOME": str(folder / "prefect"), "PYTHONPATH": str(source or "")}

    def run(self, *arguments: object, weighed: bool = False) -> Cost:
        """Weighing the processes takes time from them, so it is done only if asked for."""
        command = [sys.executable, "-P", "-m", "txshift.flows.cli", *map(str, arguments)]
        peak, started, quiet = 0, time.monotonic(), subprocess.DEVNULL
        process = psutil.Popen(command, cwd=self.folder, env=self.environment, stdout=quiet, stderr=quiet)
        while weighed and process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(it.memory_full_info().pss for it in [process, *process.children(True)]))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.5)
        process.wait()
        if process.returncode:
            raise SystemExit(f"{command} failed.")
        return Cost(time.monotonic() - started, peak / 1e6)

    def clear(self, *names: str) -> None:
        for name in names:
            shutil.rmtree(self.folder / name, ignore_errors=True)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row at a time as each is measured."""
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(f'{it:.4g}' if isinstance(it, float) else str(it) for it in row)} |", flush=True)


def replicated(folder: Path, name: str, count: int, analyse: Callable[[int], pd.DataFrame]) -> pd.DataFrame:
    """What `analyse` gives for each seed. Finished batches are kept in `folder`, so that a run resumes."""
    from txshift.pipeline.local import one_thread

    folder.mkdir(exist_ok=True)
    files = {start: folder / f"{name} {start}.parquet" for start in range(0, count, BATCH)}
    for start, file in files.items():
        if not file.exists():
            with one_thread():
                pd.concat(map(analyse, range(start, start + BATCH))).to_parquet(file)
    return pd.concat(map(pd.read_parquet, files.values()), ignore_index=True)


def describe_machine() -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")


def large_trial(n: int, assayed: int, covariates: int, markers: int = 1) -> pd.DataFrame:
    """A 2% risk, with every case and enough others assayed. Half the covariates are continuous."""
    rng = np.random.default_rng(1)
    W = np.column_stack([rng.normal(size=n) if at % 2 == 0 else rng.binomial(1, 0.4, n) for at in range(covariates)])
    a = 0.3 * W[:, 0] + 0.3 * W[:, 1] + 0.2 * np.abs(W[:, 2]) + rng.normal(size=n)
    y = rng.binomial(1, expit(-4 - 0.7 * a + 0.5 * W[:, 1] + 0.3 * W[:, 0]))
    chosen = np.argsort(rng.random(n) / (1 + W[:, 1]) - y)[:assayed]
    measured = np.where(np.isin(np.arange(n), chosen), 1.0, np.nan)
    panel = {f"A{at}": (a + (at > 0) * rng.normal(size=n)) * measured for at in range(markers)}
    return pd.DataFrame({**{f"W{at}": column for at, column in enumerate(W.T)}, **panel, "Y": y})
