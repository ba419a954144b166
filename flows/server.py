"""Find a Prefect server, or start one on loopback that cannot outlive the command."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from filelock import FileLock
from prefect.context import refresh_global_settings_context
from prefect.settings import get_current_settings
from txshift.flows.terminal import say

from txshift.errors import StudyError

HOST = "127.0.0.1"
START_TIMEOUT = 180
# By default the server writes task runs one at a time and events by twenties, and falls far behind.
SERVER_SETTINGS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",  # less is rounded to 0, and spins
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
_STARTED: list[subprocess.Popen[bytes]] = []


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
    port_file, process = settings.home / "txshift-server-port", None
    try:
        # Two servers must not create the database at once.
        with FileLock(settings.home / "txshift-server.lock"):
            number = _shared_port(port_file)
            if number is None:
                number, log = _free_port(port or 0), settings.home / "txshift-server.log"
                _STARTED.append(process := _launch(number, port is not None, log))
                _await_start(process, number, log)
                if port is not None:
                    port_file.write_text(str(number))
        os.environ["PREFECT_API_URL"] = f"http://{HOST}:{number}/api"
        os.environ["NO_PROXY"] = os.environ["no_proxy"] = (
            f"{HOST},{os.environ.get('no_proxy', os.environ.get('NO_PROXY', ''))}"
        )
        refresh_global_settings_context()  # Prefect's helper threads see no temporary setting
        yield os.environ["PREFECT_API_URL"]
    finally:
        os.environ.pop("PREFECT_API_URL", None)
        if process:
            if port is not None:
                port_file.unlink(missing_ok=True)
            assert process.stdin
            process.stdin.close()  # its cue to stop, which it also gets if we are killed
            process.wait()
            _STARTED.remove(process)


def kill_started_servers() -> None:
    for process in _STARTED:
        process.kill()
        with suppress(OSError):
            os.waitpid(process.pid, 0)


def _answers(port: int) -> bool:
    connection = HTTPConnection(HOST, port, timeout=10)
    try:
        connection.request("GET", "/api/health")
        return connection.getresponse().read() == b"true"
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def _shared_port(port_file: Path) -> int | None:
    with suppress(OSError, ValueError):
        port = int(port_file.read_text())
        return port if _answers(port) else None
    return None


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
    command = [
        sys.executable,
        "-P",
        "-m",
        "txshift.flows.server_process",
        HOST,
        str(port),
        "full" if with_ui else "brief",
    ]
    with log.open("wb") as sink:
        environment = SERVER_SETTINGS | dict(os.environ) | own
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=sink, stderr=sink, env=environment, start_new_session=True
        )


def _await_start(process: subprocess.Popen[bytes], port: int, log: Path) -> None:
    deadline = time.monotonic() + START_TIMEOUT
    while not _answers(port):
        if process.poll() is not None or time.monotonic() > deadline:
            raise ConnectionError(f"The Prefect server did not start. Its log is {log}")
        time.sleep(0.1)
