"""Find a Prefect server, or start one on loopback that cannot outlive the command."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
from filelock import FileLock
from prefect import Flow, get_client
from prefect.context import FlowRunContext
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings
from prefect.states import Cancelled
from txshift.flows.terminal import say
from txshift.tasks.stages import StageFailed

from txshift.errors import StudyError

HOST = "127.0.0.1"
START_TIMEOUT = 180
# By default the server records one task run at a time and falls far behind.
SERVER_SETTINGS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "0.25",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
_STARTED: list[subprocess.Popen[bytes]] = []


def _answers(url: str) -> bool:
    try:
        return httpx.get(f"{url}/health", timeout=5, trust_env=False, verify=False).status_code == 200
    except (httpx.HTTPError, httpx.InvalidURL):
        return False


@contextmanager
def prefect_server(port: int | None = None) -> Iterator[str]:
    """The API's address: the user's own server, the one that `txshift ui` or `schedule` is running, or a new one.

    With a `port` (0 for any) a new server has the UI and the scheduler, and other commands share it.
    """
    settings = get_current_settings()
    if settings.api.url:
        yield settings.api.url
        return
    settings.home.mkdir(parents=True, exist_ok=True)
    address_file, process = settings.home / "txshift-server-address", None
    try:
        # Two servers must not create the database at once.
        with FileLock(settings.home / "txshift-server.lock"):
            url = address_file.read_text() if address_file.exists() else ""
            if not (url.startswith(f"http://{HOST}:") and _answers(url)):
                number, log = _free_port(port or 0), settings.home / "txshift-server.log"
                url, process = f"http://{HOST}:{number}/api", _launch(number, port is not None, log)
                _STARTED.append(process)
                _await_start(process, url, log)
                if port is not None:
                    address_file.write_text(url)
        with temporary_settings({PREFECT_API_URL: url}):
            yield url
    finally:
        if process:
            if port is not None:
                address_file.unlink(missing_ok=True)
            assert process.stdin
            process.stdin.close()  # its cue to stop, which it also gets if we are killed
            process.wait()
            _STARTED.remove(process)


def _free_port(port: int) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except (OSError, OverflowError):
            raise StudyError(f"Port {port} is not free. Choose another with --port.") from None
        return int(probe.getsockname()[1])


def _launch(port: int, with_ui: bool, log: Path) -> subprocess.Popen[bytes]:
    say("Starting Prefect on this machine…")
    own = {"PREFECT_SERVER_UI_API_URL": "/api", "PREFECT_SERVER_UI_ENABLED": str(with_ui)}
    command = [sys.executable, "-P", "-m", "txshift.flows.server_process", HOST, str(port), "full" if with_ui else "brief"]
    with log.open("wb") as sink:
        environment = SERVER_SETTINGS | dict(os.environ) | own
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=sink, stderr=sink, env=environment, start_new_session=True)


def _await_start(process: subprocess.Popen[bytes], url: str, log: Path) -> None:
    deadline = time.monotonic() + START_TIMEOUT
    while not _answers(url):
        if process.poll() is not None or time.monotonic() > deadline:
            raise ConnectionError(f"The Prefect server did not start. Its log is {log}")
        time.sleep(0.1)


def run_flow(flow: Flow[..., None], parameters: dict[str, Any]) -> int:
    """Run a flow from the command line, and return the exit status."""
    _exit_on_interrupt()
    with prefect_server() as url:
        try:
            flow(**parameters)
        except StageFailed as failure:
            say(f"txshift: {failure}")
            return 1
        except (RuntimeError, httpx.HTTPError) as error:
            raise ConnectionError(f"The Prefect server at {url} failed ({error}). Check PREFECT_API_URL.") from None
    return 0


def stop_on_terminate() -> None:
    """Treat a service manager's SIGTERM as Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def _exit_on_interrupt() -> None:
    """Leave at once on Ctrl-C. A compiled fit cannot be interrupted, and every write is atomic, so nothing is waited for."""

    def leave(*_: Any) -> None:
        context = FlowRunContext.get()
        if context and context.flow_run:
            with suppress(Exception):  # the server may be gone already
                with get_client(httpx_settings={"timeout": 2}, sync_client=True) as client:
                    client.set_flow_run_state(context.flow_run.id, Cancelled(message="Interrupted."), force=True)
        os.write(2, b"\x1b[?25h" * os.isatty(2) + b"\nInterrupted. Finished steps are cached, and earlier results are untouched.\n")
        for process in _STARTED:
            process.kill()
            with suppress(OSError):
                os.waitpid(process.pid, 0)
        for worker in multiprocessing.active_children():
            worker.kill()
        os._exit(130)

    signal.signal(signal.SIGINT, leave)
