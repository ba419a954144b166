"""Run a flow for the command line: with a server, an exit status, and a prompt Ctrl-C."""

import signal
from typing import Any

import httpx
from prefect import Flow
from prefect.exceptions import CancelledRun

from txshift.flows.internals import send_logs
from txshift.flows.server.connecting import prefect_server
from txshift.flows.terminal import say
from txshift.tasks.caching import StageFailed


def run_flow(flow: Flow[..., Any], parameters: dict[str, Any]) -> int:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may have started us with it ignored
    try:
        with prefect_server() as url:
            return _status_of(flow, parameters, url)
    except (KeyboardInterrupt, CancelledRun):
        say("Interrupted. Finished steps are cached, and earlier results are untouched.")
        return 130


def _status_of(flow: Flow[..., Any], parameters: dict[str, Any], url: str) -> int:
    try:
        flow(**parameters)
    except StageFailed as failure:
        say(f"txshift: {failure}")
        return 1
    except (RuntimeError, httpx.HTTPError) as error:
        raise ConnectionError(f"The Prefect server at {url} failed: {error}") from None
    finally:
        send_logs(seconds=10)
    return 0


def stop_on_terminate() -> None:
    """Stop cleanly on a service manager's SIGTERM, and on SIGINT even if a shell started us with it ignored."""
    for sent in (signal.SIGTERM, signal.SIGINT):
        signal.signal(sent, signal.default_int_handler)
