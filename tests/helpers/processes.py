"""Commands, servers and browsers in real processes."""

import os
import re
import shutil
import signal
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import forking
import httpx
import psutil
import pytest
from support import WINDOWS

import txshift

TXSHIFT = [*forking.PYTHON, "-m", "txshift.flows.cli"]
SCHEDULING = [*forking.PYTHON, "-m", "prompt_schedule"]
ON_LOOPBACK = {"trust_env": False, "verify": False, "timeout": 60}  # plain HTTP needs no proxy and no certificates
STALLING = {"preset": "parametric", "outcome": "failing.Stalls"}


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
    """The tests fill the cores already, so a command has one worker unless it asks for more."""
    return {**os.environ, "PREFECT_HOME": str(home), "OMP_NUM_THREADS": "1", "LOKY_MAX_CPU_COUNT": "1"}


def unprivileged(command):
    """A command that file modes bind, as they do not bind root."""
    if os.geteuid() != 0:
        return command
    if not shutil.which("setpriv"):
        pytest.skip("root ignores file modes, and setpriv is not here to drop that right")
    return ["setpriv", "--inh-caps=-all", "--bounding-set=-all", *command]


@contextmanager
def background(command, start=forking.start, **options):
    process = start([str(part) for part in command], **options)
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
    def __init__(self, home, start=forking.start):
        self.home, self.environment, self._start = home, environment(home), start

    def __enter__(self):
        log = self.home / "ui.log"
        with log.open("w") as sink:
            options = {"env": self.environment, "stdout": sink, "stderr": sink}
            self._running = background([*TXSHIFT, "ui", "--port", "0"], self._start, **options)
            self.process = self._running.__enter__()
        self.url = wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+", log.read_text()))[0]
        return self

    def __exit__(self, *error):
        self._running.__exit__(*error)

    def query(self, collection, **body):
        """Every page, unless there is a `limit`."""
        found, url = [], f"{self.url}/api/{collection}/filter"
        while True:
            page = httpx.post(url, json=body | {"offset": len(found)}, **ON_LOOPBACK).raise_for_status().json()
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
        done = forking.run([*TXSHIFT, *arguments], cwd=cwd, env=self.environment | variables)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    def run(self, folder, *arguments, **options):
        """Run the folder's study.yaml, and return its result."""
        self.command("run", "study.yaml", "--out", "out", "--workers", 2, *arguments, cwd=folder, **options)
        return txshift.load(folder / "out")


def make_database(folder):
    """Leave in `folder` a database with no runs, and Prefect's memo that its blocks are registered there."""
    with tempfile.TemporaryDirectory() as home:
        server = Server(Path(home), start=subprocess.Popen)  # a forked one would wait for the kernels
        with server, closing(sqlite3.connect(Path(home, "prefect.db"))) as database:
            database.execute("VACUUM INTO ?", [str(Path(home, "copy.db"))])
        shutil.copy(Path(home, "memo_store.toml"), folder)
        shutil.move(Path(home, "copy.db"), folder / "prefect.db")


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
