"""Trials, studies and real processes for the tests."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest
from scipy.special import expit

import txshift
from txshift.report.contents import Contents

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
TXSHIFT = [sys.executable, "-P", "-m", "txshift.flows.cli"]
STUDY = {
    "id": "id",
    "outcome": "Y",
    "markers": ["A"],
    "covariates": ["age", "risk", "site"],
    "shift": {"deltas": [-0.5, 0, 0.5]},
    "learners": "parametric",
}
STALLING = {"preset": "parametric", "outcome": "troublesome.Stalls"}
WINDOWS = sys.platform == "win32"
needs_signals = pytest.mark.skipif(WINDOWS, reason="Windows cannot send SIGINT or SIGKILL to one process")
needs_modes = pytest.mark.skipif(WINDOWS, reason="Windows has no POSIX file modes")
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="../shared, with HVTN 505 and the reference values, is absent"
)


def make_trial(n=500, seed=0):
    """A protects and B does nothing. Most cases are assayed, and about a third of the rest."""
    rng = np.random.default_rng(seed)
    age, risk, site = (
        rng.normal(40, 9, n).round(1),
        rng.binomial(1, 0.4, n),
        rng.choice(["east", "north", "são paulo"], n),
    )
    a = (0.03 * (40 - age) + 0.3 * risk + rng.normal(size=n)).round(4)
    y = rng.binomial(1, expit(-2.2 - 0.8 * a + 0.7 * risk))
    g = np.where(y == 1, 0.9, 0.25 + 0.2 * risk)
    assayed = np.where(rng.random(n) < g, 1.0, np.nan)
    markers = {"A": a * assayed, "B": rng.normal(5, 2, n).round(4) * assayed, "A_full": a}
    return pd.DataFrame({"id": np.arange(1, n + 1), "age": age, "risk": risk, "site": site, **markers, "Y": y, "g": g})


def with_placebo(trial):
    control = make_trial(len(trial) - 40, seed=9).assign(id=lambda it: it["id"] + 1_000_000, A=np.nan, B=np.nan, trt=0)
    return pd.concat([trial.assign(trt=1), control], ignore_index=True)


def analyse(frame, **changes):
    return txshift.estimate(frame, **STUDY | changes)


def findings(result):
    return Contents(result).findings


def rows(table, **wanted):
    """The rows with the wanted values; by default the TMLE's means."""
    defaults = {name: value for name, value in {"estimator": "tmle", "quantity": "mean"}.items() if name in table}
    for name, value in (defaults | wanted).items():
        table = table if value is None else table[table[name] == value]
    assert len(table)
    return table


def assert_same_numbers(left, right, rtol=1e-9):
    columns = ["delta", "estimate", "se", "lower", "upper", "band_lower", "band_upper"]
    np.testing.assert_allclose(left.estimates[columns], right.estimates[columns], rtol=rtol, atol=1e-13)


def write_study(folder, frame=None, **changes):
    """JSON is YAML."""
    if frame is not None:
        frame.to_csv(folder / "trial.csv", index=False)
    (folder / "study.yaml").write_text(json.dumps({"data": "trial.csv", **STUDY, **changes}, indent=1))
    return folder / "study.yaml"


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return value


def stalled_process(folder):
    return int(wait_for(lambda: (folder / "stall.pid").exists() and (folder / "stall.pid").read_text()))


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def environment(home):
    return {**os.environ, "PREFECT_HOME": str(home), "PYTHONPATH": str(ROOT / "tests"), "OMP_NUM_THREADS": "1"}


def unprivileged(command):
    """A command that file modes bind, as they do not bind root."""
    if os.geteuid() != 0:
        return command
    if not shutil.which("setpriv"):
        pytest.skip("root ignores file modes, and setpriv is not here to drop that right")
    return ["setpriv", "--inh-caps=-all", "--bounding-set=-all", *command]


@contextmanager
def background(command, **options):
    process = subprocess.Popen([str(part) for part in command], **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.send_signal(signal.SIGTERM if WINDOWS else signal.SIGINT)
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


class Server:
    def __init__(self, home):
        self.home, self.environment = home, environment(home)

    def __enter__(self):
        log = self.home / "ui.log"
        with log.open("w") as sink:
            self._running = background([*TXSHIFT, "ui", "--port", "0"], env=self.environment, stdout=sink, stderr=sink)
            self.process = self._running.__enter__()
        self.url = wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+", log.read_text()))[0]
        return self

    def __exit__(self, *error):
        self._running.__exit__(*error)

    def query(self, collection, **body):
        """Every page, unless there is a `limit`."""
        found, url = [], f"{self.url}/api/{collection}/filter"
        while True:
            page = (
                httpx.post(url, json=body | {"offset": len(found)}, trust_env=False, timeout=60)
                .raise_for_status()
                .json()
            )
            found += page
            if not page or "limit" in body:
                return found

    def last_run(self):
        return self.query("flow_runs", sort="START_TIME_DESC", limit=1, flow_runs={"start_time": {"is_null_": False}})[
            0
        ]

    def of_last_run(self, collection):
        return self.query(collection, flow_runs={"id": {"any_": [self.last_run()["id"]]}})

    def command(self, *arguments, cwd, status=0, **variables):
        command = [*TXSHIFT, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=cwd, env=self.environment | variables, capture_output=True, text=True, timeout=400
        )
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    def run(self, folder, *arguments, **options):
        """Run the folder's study.yaml, and return its result."""
        self.command("run", "study.yaml", "--out", "out", "--workers", 2, *arguments, cwd=folder, **options)
        return txshift.load(folder / "out")


def computed(result):
    """(stage, marker, δ) of the statistical steps that a run computed."""
    stages = [it for it in result.manifest["stages"] if it["stage"] not in ("cohort", "report")]
    return {(it["stage"], it["marker"], it["delta"]) for it in stages if it["status"] == "computed"}


@contextmanager
def browser_page():
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.route(re.compile(r"https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        yield page
        browser.close()
