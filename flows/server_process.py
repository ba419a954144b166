"""Prefect's server, in a process that stops once its parent has ended, even by a kill, and nobody shares it."""

import gc
import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from txshift.flows.sharing import Sharing

GRACE_SECONDS = 3
FLUSH_SECONDS = 0.2


def _stop_when_unused(servers: list[Any], port: int, home: str) -> None:
    while os.read(0, 1):  # the parent holds the other end
        pass
    with suppress(OSError):  # the home may have been deleted
        while home and not Sharing(Path(home)).retire_if_unused(port):
            time.sleep(0.5)
    for server in servers:
        server.should_exit = True
        time.sleep(GRACE_SECONDS)
    os._exit(0)


def _record_promptly() -> None:
    """Every command waits for its task runs to be recorded, and Prefect's setting allows only whole seconds.

    A Prefect that has no such argument is left as it is, and commands wait up to a second longer.
    """
    with suppress(ImportError, AttributeError):
        from prefect.server.services import task_run_recorder

        consumer = task_run_recorder.consumer

        def promptly(*arguments: Any, **options: Any) -> Any:
            if "flush_every" in options:
                options["flush_every"] = FLUSH_SECONDS
            return consumer(*arguments, **options)

        task_run_recorder.consumer = promptly


def serve(host: str, port: str, home: str) -> None:
    """With a `home` it has the UI and the scheduler, and is shared with the other commands there."""
    servers: list[Any] = []
    threading.Thread(target=_stop_when_unused, args=(servers, int(port), home), daemon=True).start()
    gc.set_threshold(200_000)  # it starts sooner
    import uvicorn
    from prefect.server.api.server import create_app

    _record_promptly()
    app = create_app(ephemeral=not home, final=True)
    gc.freeze()
    servers.append(
        uvicorn.Server(uvicorn.Config(app, host=host, port=int(port), log_level="warning", timeout_keep_alive=60))
    )
    servers[0].run()
    os._exit(0)


if __name__ == "__main__":
    serve(*sys.argv[1:])
