"""Find a Prefect server, or start one on loopback that cannot outlive the commands that use it."""

import _thread
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

from prefect.settings import get_current_settings

from txshift.errors import StudyError
from txshift.flows.internals import reload_settings
from txshift.flows.server.home import environment_with, writable_home
from txshift.flows.server.sharing import Sharing
from txshift.flows.terminal import say

HOST = "127.0.0.1"
START_TIMEOUT = 180
WATCH_SECONDS = 2
STOPPING_SECONDS = 8
# By default the server writes task runs one at a time and events by twenties, and falls far behind.
SERVER_SETTINGS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",  # less is rounded to 0, and spins
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
# A server that lives for one run has no automations to trigger, and nobody watching its feed of events.
FOR_ONE_RUN = {
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
}


@contextmanager
def prefect_server(port: int | None = None) -> Iterator[str]:
    """The API's address: the user's own server, the one that `txshift ui` or `schedule` is running, or a new one.

    With a `port` (0 for any) a new server has the UI and the scheduler, and other commands share it.
    """
    settings = get_current_settings()
    if settings.api.url:
        yield settings.api.url
        return
    with ExitStack() as stack:
        home = stack.enter_context(writable_home(settings))
        sharing, log = Sharing(home), home / "txshift-server.log"
        with sharing.door:  # two servers must not create the database at once
            number = sharing.port()
            if number and _answers(number):
                stack.enter_context(sharing.lease())
                if port and port != number:
                    say(f"Sharing the server that another txshift command has on port {number}.")
            else:
                number = _free_port(port or 0)
                process = _launch(number, port is not None, home, log)
                stack.enter_context(_owning(process, number, None if port is None else sharing))
                _await_start(process, number, log)
                if port is not None:
                    sharing.port_file.write_text(str(number), encoding="utf-8")
        stack.enter_context(_leaving_if_lost(number, log))
        yield stack.enter_context(_as_prefect_api(number))


@contextmanager
def _owning(process: subprocess.Popen[bytes], port: int, sharing: Sharing | None) -> Iterator[None]:
    try:
        yield
    finally:
        assert process.stdin
        process.stdin.close()  # its cue to stop, which it also gets if we are killed
        if sharing is None or sharing.retire_if_unused(port):
            process.wait()
        else:
            say("The Prefect server stays up until the other txshift commands that use it have ended.")


@contextmanager
def _as_prefect_api(port: int) -> Iterator[str]:
    url = f"http://{HOST}:{port}/api"
    direct = f"{HOST},{os.environ.get('no_proxy', os.environ.get('NO_PROXY', ''))}"
    with environment_with({"PREFECT_API_URL": url, "NO_PROXY": direct, "no_proxy": direct}):
        reload_settings()
        yield url


@contextmanager
def _leaving_if_lost(port: int, log: Path) -> Iterator[None]:
    """Without its server a run would retry for minutes, and a schedule would look alive and never fire."""
    done, lost = threading.Event(), threading.Event()

    died = f"the Prefect server has died. Finished steps are cached: start again. Its log is {log}"

    def watch() -> None:
        while not _refuses(port):
            if done.wait(WATCH_SECONDS):
                return
        if done.is_set():
            return
        lost.set()
        say("The Prefect server is gone. Stopping…")
        _interrupt_main_thread()
        time.sleep(STOPPING_SECONDS)
        # Prefect retries each state and event that it has yet to send, even as the interpreter exits, and cannot be
        # told to give up. Our files, locks and workers are all safe against an abrupt end.
        if not done.is_set():
            say(f"txshift: {died}")
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        if lost.is_set():  # whatever else went wrong followed from that
            raise ConnectionError(died) from None


def _interrupt_main_thread() -> None:
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:  # only a real signal ends a wait
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _refuses(port: int) -> bool:
    """A busy server is slow; only a dead one refuses."""
    try:
        socket.create_connection((HOST, port), timeout=10).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


def _answers(port: int) -> bool:
    connection = HTTPConnection(HOST, port, timeout=10)
    try:
        connection.request("GET", "/api/health")
        return connection.getresponse().read() == b"true"
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def _free_port(port: int) -> int:
    try:
        # It takes a port that was only just closed, but not SO_REUSEADDR on Windows, where that takes one in use.
        with socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError):
        raise StudyError(f"Port {port} is not free. Choose another with --port, or 0 for any.") from None


def _launch(port: int, with_ui: bool, home: Path, log: Path) -> subprocess.Popen[bytes]:
    say("Starting Prefect on this machine…")
    own = {"PREFECT_SERVER_UI_API_URL": "/api", "PREFECT_SERVER_UI_ENABLED": str(with_ui)}
    if with_ui and not get_current_settings().server.ui.static_directory:
        # Prefect would copy its UI within its own installation, which may be read-only.
        (home / "txshift-ui").mkdir(exist_ok=True)
        own["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = str(home / "txshift-ui")
    command = [
        sys.executable,
        "-P",
        "-m",
        "txshift.flows.server.process",
        HOST,
        str(port),
        str(home) if with_ui else "",
    ]
    with log.open("wb") as sink:
        environment = SERVER_SETTINGS | ({} if with_ui else FOR_ONE_RUN) | dict(os.environ) | own
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=sink, stderr=sink, env=environment, **_apart())


def _apart() -> dict[str, Any]:
    """Keeps the terminal's Ctrl-C from the server, which has still to record the run's end and may be shared."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _await_start(process: subprocess.Popen[bytes], port: int, log: Path) -> None:
    deadline = time.monotonic() + START_TIMEOUT
    while not _answers(port):
        if process.poll() is not None or time.monotonic() > deadline:
            raise ConnectionError(f"The Prefect server did not start. Its log is {log}")
        time.sleep(0.1)
