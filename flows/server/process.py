"""Prefect's server, in a process that stops once its parent has ended, even by a kill, and nobody shares it."""

import os
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
import uvicorn

from txshift.flows.internals import server_app
from txshift.flows.server.sharing import Sharing

GRACE_SECONDS = 10


def _take_standard_input() -> int:
    """On Windows, loading a library can hang while another thread is reading standard input, so it is moved."""
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    return pipe


def _stop_when_unused(server: uvicorn.Server, home: str, pipe: int) -> None:
    while os.read(pipe, 1):  # the parent holds the other end
        pass
    with suppress(OSError):  # the home may have been deleted
        while home and not Sharing(Path(home)).retire_if_unused(server.config.port):
            time.sleep(0.5)
    server.should_exit = True
    time.sleep(GRACE_SECONDS)
    psutil.Process().kill()  # it is stuck


def serve(host: str, port: str, home: str) -> None:
    """With a `home` it has the UI and the scheduler, and is shared with the other commands there."""
    app = partial(server_app, ephemeral=not home)
    config = uvicorn.Config(
        app, host, int(port), factory=True, log_level="warning", timeout_keep_alive=60, timeout_graceful_shutdown=2
    )
    server = uvicorn.Server(config)
    threading.Thread(target=_stop_when_unused, args=(server, home, _take_standard_input()), daemon=True).start()
    server.run()


if __name__ == "__main__":
    serve(*sys.argv[1:])
