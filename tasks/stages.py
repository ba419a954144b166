"""The tasks. Each computes one step into the store, and Prefect caches the fact under the step's key."""

import time
from typing import Any

from prefect import Task, task
from prefect.results import ResultRecord

from txshift.errors import Unanalysable
from txshift.pipeline.job import Job
from txshift.pipeline.step import STAGE_MODULES
from txshift.pipeline.store import Store, is_intact


class StageFailed(Exception):
    """What Prefect is told of a failure: never the cause's own words, which may quote participants' data."""


def run_job(job: Job, upstream: list[Any]) -> dict[str, Any]:
    """`upstream` holds the futures of the steps that Prefect must finish first."""
    started, failure = time.perf_counter(), None
    needed = not is_intact(job.path)
    try:
        if needed:
            job.compute()
    except Exception as error:
        log = job.store.log_failure(job.key, error)
        cause = str(error) if isinstance(error, Unanalysable) else type(error).__name__
        cause += f" ({error.strerror})" if isinstance(error, OSError) and error.errno else ""
        failure = f"{job.step.label} stopped: {cause}." + (f" The details are in {log}" if log else "")
    if failure:
        raise StageFailed(failure)  # raised out here, so that the cause is not chained to it
    return {"path": str(job.path), "computed": needed, "seconds": round(time.perf_counter() - started, 3)}


def _key(_context: Any, parameters: dict[str, Any]) -> str:
    return str(parameters["job"].key)


def _name(parameters: dict[str, Any]) -> str:
    return str(parameters["job"].step.label)


def stage_tasks(store: Store) -> dict[str, Task[..., dict[str, Any]]]:
    options: dict[str, Any] = {
        "task_run_name": _name,
        "cache_key_fn": _key,
        "persist_result": True,
        "result_serializer": "json",
        "result_storage": store.records,
    }
    return {stage: task(name=stage, **options)(run_job) for stage in STAGE_MODULES}


def keep_if_sound(job: Job) -> bool:
    """Whether the job is cached. If not, its record goes.

    Prefect trusts a record even when the file behind it is gone, and fails on one that it cannot read.
    """
    record = job.store.records / job.key
    try:
        sound = isinstance(ResultRecord.deserialize(record.read_bytes()).result, dict) and is_intact(job.path)
    except Exception:  # missing, or damaged in any way
        sound = False
    if not sound:
        record.unlink(missing_ok=True)
    return sound
