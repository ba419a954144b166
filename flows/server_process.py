"""Prefect's server, in a process that stops when its standard input closes, as it does when its parent dies."""

import gc
import os
import sys
import threading
import time
from typing import Any

GRACE_SECONDS = 3


def _stop_with_parent(servers: list[Any]) -> None:
    while os.read(0, 1):
        pass
    for server in servers:
        server.should_exit = True
        time.sleep(GRACE_SECONDS)
    os._exit(0)


def serve(host: str, port: str, mode: str) -> None:
    servers: list[Any] = []
    threading.Thread(target=_stop_with_parent, args=(servers,), daemon=True).start()
    gc.set_threshold(200_000)  # it starts sooner
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=mode == "brief", final=True)
    servers.append(
        uvicorn.Server(uvicorn.Config(app, host=host, port=int(port), log_level="warning", timeout_keep_alive=60))
    )
    servers[0].run()
    os._exit(0)


if __name__ == "__main__":
    serve(*sys.argv[1:])
