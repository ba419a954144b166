"""Wait for the server to record task runs. It writes them in their order of arrival, but late and in batches."""

import time
from typing import Any

import httpx
from prefect import get_client

from txshift.printing import say

RECORDING_TIMEOUT = 60
POLL_SECONDS = 0.1


def await_finished(task_runs: dict[str, Any], expected: int) -> None:
    """Wait until `expected` of those that pass the filter `task_runs` are recorded as finished, or say why not."""
    try:
        _poll(task_runs | {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}, expected)
    except httpx.HTTPError as error:
        say(f"Prefect may not have recorded every task run ({type(error).__name__}). No result is affected.")


def _poll(task_runs: dict[str, Any], expected: int) -> None:
    query = {"task_runs": task_runs}
    deadline, last = time.monotonic() + RECORDING_TIMEOUT, 0
    with get_client(sync_client=True) as client:
        while (recorded := client.request("POST", "/task_runs/count", json=query).json()) < expected:
            if recorded > last:
                deadline, last = time.monotonic() + RECORDING_TIMEOUT, recorded
            if time.monotonic() > deadline:
                say(f"Prefect has recorded only {recorded} of {expected} task runs. No result is affected.")
                return
            time.sleep(POLL_SECONDS)
