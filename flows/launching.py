"""Run a flow for the command line: with a server, an exit status, and a prompt Ctrl-C."""

import gc
import os
import signal
from contextlib import suppress
from typing import Any

import httpx
from prefect import Flow, get_client
from prefect.logging.handlers import APILogWorker
from prefect.states import Cancelled
from txshift.flows.base import this_run
from txshift.flows.server import leave_at_once, prefect_server
from txshift.flows.terminal import say
from txshift.tasks.stages import StageFailed


def run_flow(flow: Flow[..., None], parameters: dict[str, Any]) -> int:
    signal.signal(signal.SIGINT, _on_interrupt)
    resume_collecting()
    with prefect_server() as url:
        try:
            flow(**parameters)
        except StageFailed as failure:
            say(f"txshift: {failure}")
            return 1
        except (RuntimeError, httpx.HTTPError) as error:
            raise ConnectionError(f"The Prefect server at {url} failed: {error}") from None
        finally:
            APILogWorker.drain_all(timeout=10)  # while there is still a server to take the logs
    return 0


def resume_collecting() -> None:
    """Prefect, pandas and scikit-learn are a million objects that live to the end; collecting them only takes time."""
    if not gc.isenabled():
        gc.freeze()
        gc.set_threshold(200_000)
        gc.enable()


def stop_on_terminate() -> None:
    """Stop cleanly on a service manager's SIGTERM, and on SIGINT even if a shell started us with it ignored."""
    for sent in (signal.SIGTERM, signal.SIGINT):
        signal.signal(sent, signal.default_int_handler)


def _on_interrupt(*_: Any) -> None:
    with suppress(Exception):  # the flow may not have begun, or the server be gone
        _mark_cancelled()
    os.write(2, b"\nInterrupted. Finished steps are cached, and earlier results are untouched.\n")
    leave_at_once(130)


def _mark_cancelled() -> None:
    flow_run = this_run()
    with get_client(httpx_settings={"timeout": 2}, sync_client=True) as client:
        client.set_flow_run_state(flow_run.id, Cancelled(message="Interrupted."), force=True)
