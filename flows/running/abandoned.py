"""A run that is killed cannot tell Prefect so. The next run on its store does."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

from prefect import get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.filters import TaskRunFilter
from prefect.client.schemas.objects import TaskRun
from prefect.client.schemas.sorting import TaskRunSort
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run as this_run
from prefect.runtime import task_run as this_task
from prefect.states import Crashed

from txshift.files import write_atomically
from txshift.flows.running.recording import await_finished
from txshift.pipeline.store import Store

MESSAGE = "Its process was killed. Finished steps are cached, and earlier results are untouched."


@contextmanager
def as_store_holder(store: Store) -> Iterator[None]:
    """Call this under the store's lock: whoever is still named as its holder must then be dead."""
    # The run may belong to another server, or its name be damaged.
    with suppress(FileNotFoundError, ValueError, ObjectNotFound):
        _mark_crashed(UUID(store.holder_file.read_text(encoding="utf-8")))
    write_atomically(store.holder_file, str(this_run.id).encode())
    try:
        yield
    finally:
        store.holder_file.unlink(missing_ok=True)


def _mark_crashed(flow_run: UUID) -> None:
    unfinished = {"flow_run_id": {"any_": [flow_run]}, "state": {"type": {"any_": ["PENDING", "RUNNING"]}}}
    with get_client(sync_client=True) as client:
        state = client.read_flow_run(flow_run).state
        if state and state.is_running():
            client.set_flow_run_state(flow_run, Crashed(message=MESSAGE), force=True)
        _await_earlier_tasks()
        wanted, found = TaskRunFilter.model_validate(unfinished), list[TaskRun]()
        while page := client.read_task_runs(task_run_filter=wanted, sort=TaskRunSort.ID_DESC, offset=len(found)):
            found += page
        for task_run in found:
            client.set_task_run_state(task_run.id, Crashed(), force=True)


def _await_earlier_tasks() -> None:
    """The dead run's last tasks may still be in the server's queue. They are out of it once a later one is."""
    probe = _probe()
    await_finished({"id": {"any_": [probe]}}, 1)
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        client.delete_task_run(UUID(probe))  # a run's tasks are its steps, and are counted as such


@task(cache_policy=NO_CACHE, persist_result=False)
def _probe() -> str:
    return str(this_task.id)
