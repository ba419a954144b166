"""A run that is killed cannot tell Prefect so. The next run on its store does."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.filters import TaskRunFilter
from prefect.client.schemas.objects import TaskRun
from prefect.client.schemas.sorting import TaskRunSort
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run as this_run
from prefect.states import Crashed

from txshift.files import write_atomically
from txshift.pipeline.store import Store
from txshift.printing import say

MESSAGE = "Its process was killed. Finished steps are cached, and earlier results are untouched."


@contextmanager
def as_store_holder(store: Store) -> Iterator[None]:
    """Call this under the store's lock: whoever is still named as its holder must then be dead.

    A server records tasks a second or more late, so a dead run's last ones may appear only after we have taken over.
    We look again as we leave, and until then the dead stay named, in case we are killed too.
    """
    dead = _named_holders(store)
    write_atomically(store.holder_file, "\n".join(map(str, [*dead, this_run.id])).encode())
    try:
        _mark_all_crashed(dead)
        yield
    finally:
        _mark_all_crashed(dead)
        store.holder_file.unlink(missing_ok=True)


def _named_holders(store: Store) -> list[UUID]:
    try:
        return [UUID(line) for line in store.holder_file.read_text(encoding="utf-8").splitlines()]
    except (FileNotFoundError, ValueError):  # the last run ended, or the file is damaged
        return []


def _mark_all_crashed(flow_runs: list[UUID]) -> None:
    try:
        for flow_run in flow_runs:
            with suppress(ObjectNotFound):  # it may belong to another server
                _mark_crashed(flow_run)
    except httpx.HTTPError as error:
        say(f"Prefect may still show a killed run as Running ({type(error).__name__}). No result is affected.")


def _mark_crashed(flow_run: UUID) -> None:
    unfinished = {"flow_run_id": {"any_": [flow_run]}, "state": {"type": {"any_": ["PENDING", "RUNNING"]}}}
    with get_client(sync_client=True) as client:
        state = client.read_flow_run(flow_run).state
        if state and state.is_running():
            client.set_flow_run_state(flow_run, Crashed(message=MESSAGE), force=True)
        wanted, found = TaskRunFilter.model_validate(unfinished), list[TaskRun]()
        while page := client.read_task_runs(task_run_filter=wanted, sort=TaskRunSort.ID_DESC, offset=len(found)):
            found += page
        for task_run in found:
            client.set_task_run_state(task_run.id, Crashed(), force=True)
