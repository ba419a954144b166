"""Prefect's server, in a process that stops once its parent has ended, even by a kill, and nobody shares it."""

import json
import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import uvicorn

from txshift.flows.internals import server_app
from txshift.flows.server.sharing import Sharing
from txshift.garbage import collect_seldom

GRACE_SECONDS = 10


def _take_standard_input() -> int:
    """On Windows, loading a library can hang while another thread is reading standard input, so it is moved."""
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    return pipe


def _stop_when_unused(server: uvicorn.Server, home: str | None, pipe: int) -> None:
    while os.read(pipe, 1):  # the parent holds the other end
        pass
    with suppress(OSError):  # the home may have been deleted
        while home and not Sharing(Path(home)).retire_if_unused(server.config.port):
            time.sleep(0.5)
    server.should_exit = True
    time.sleep(GRACE_SECONDS)
    psutil.Process().kill()  # it is stuck


def _await_orders() -> dict[str, Any]:
    """Where to serve. From then on, output goes to the log."""
    if not (line := sys.stdin.buffer.readline()):
        sys.exit()
    orders: dict[str, Any] = json.loads(line)
    with Path(orders["log"]).open("wb") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    return orders


def serve(with_ui: bool) -> None:
    """With the UI it also has the scheduler, and is shared with the other commands in its home."""
    try:
        app = server_app(ephemeral=not with_ui)
    finally:  # so that a failure to load reaches the log too
        orders = _await_orders()
    config = uvicorn.Config(
        app, orders["host"], orders["port"], log_level="warning", timeout_keep_alive=60, timeout_graceful_shutdown=2
    )
    server, home = uvicorn.Server(config), orders["home"] if with_ui else None
    threading.Thread(target=_stop_when_unused, args=(server, home, _take_standard_input()), daemon=True).start()
    server.run()


if __name__ == "__main__":
    collect_seldom()
    serve("--ui" in sys.argv)
