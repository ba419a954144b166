"""Prefect's server, in a process that stops when its standard input closes, as it does when its parent dies."""

import gc
import os
import sys
import threading
import time
from contextlib import suppress
from typing import Any

GRACE_SECONDS = 3
FLUSH_SECONDS = 0.2


def _stop_with_parent(servers: list[Any]) -> None:
    while os.read(0, 1):
        pass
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


def serve(host: str, port: str, mode: str) -> None:
    servers: list[Any] = []
    threading.Thread(target=_stop_with_parent, args=(servers,), daemon=True).start()
    gc.set_threshold(200_000)  # it starts sooner
    import uvicorn
    from prefect.server.api.server import create_app

    _record_promptly()
    app = create_app(ephemeral=mode == "brief", final=True)
    gc.freeze()
    servers.append(
        uvicorn.Server(uvicorn.Config(app, host=host, port=int(port), log_level="warning", timeout_keep_alive=60))
    )
    servers[0].run()
    os._exit(0)


if __name__ == "__main__":
    serve(*sys.argv[1:])
