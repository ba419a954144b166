"""Submit steps as Prefect tasks, and collect what became of each."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from prefect import get_client
from prefect.client.schemas.objects import RunInput, TaskRunResult
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from txshift.flows.base import this_run
from txshift.flows.terminal import progress, say
from txshift.tasks.stages import StageFailed, keep_if_sound, stage_tasks

from txshift.pipeline.job import Job
from txshift.pipeline.keys import Keys
from txshift.pipeline.step import STAGE_MODULES, Output, Step
from txshift.pipeline.store import Store, read_output

RECORDING_TIMEOUT = 60
POLL_SECONDS = 0.03


def make_runner(workers: int, dask: str | None) -> TaskRunner[Any]:
    if dask is None:
        return ThreadPoolTaskRunner(max_workers=workers)
    from prefect_dask import DaskTaskRunner

    return DaskTaskRunner(address=dask)


@dataclass
class Fate:
    status: str  # computed, cached or failed
    seconds: float = 0.0
    reason: str = ""
    ran: bool = True  # False for a step that waited on a failed one


class Execution:
    def __init__(self, runner: TaskRunner[Any], store: Store) -> None:
        self.runner, self.store, self.tasks = runner, store, stage_tasks(store)
        self.keys = Keys()
        self.fates: dict[Step, Fate] = {}
        self._futures: dict[str, PrefectFuture[Any]] = {}
        self._settled: set[str] = set()  # cached, as is everything upstream
        self._outputs: dict[Step, Output] = {}

    def run(self, steps: Iterable[Step], title: str, after: dict[Step, list[Step]] | None = None) -> None:
        """Run `steps` to their end. `after` names finished steps that a step's inputs were made from."""
        # Stage by stage, so that a worker seldom holds a task that is still waiting for another.
        ordered = sorted(steps, key=lambda step: list(STAGE_MODULES).index(step.stage))
        for step in ordered:
            self.keys.add(step)
        with progress(title, len(ordered)) as advance:
            for step in ordered:
                self._submit(step, [*step.needs.values(), *(after or {}).get(step, [])])
            for step in ordered:
                self.fates[step] = self._fate(step)
                advance(step.label)

    def _submit(self, step: Step, upstream: list[Step]) -> None:
        if self.keys.key[step] in self._futures:  # two markers may share a step
            return
        job = Job(step, self.keys, self.store)
        futures = {key: self._futures[key] for key in (self.keys.key[needed] for needed in upstream)}
        # A future costs more to resolve than a cached task to run, so those with nothing to do only join the graph.
        awaited = [future for key, future in futures.items() if key not in self._settled]
        edges: set[RunInput] = {TaskRunResult(id=future.task_run_id) for future in futures.values()}
        if keep_if_sound(job) and not awaited:
            self._settled.add(job.key)
        self._futures[job.key] = self.runner.submit(
            self.tasks[step.stage], {"job": job, "upstream": awaited}, dependencies={"upstream": edges}
        )

    def _fate(self, step: Step) -> Fate:
        future = self._futures[self.keys.key[step]]
        future.wait()
        state = future.state
        if state.is_completed():
            if state.name == "Cached":
                return Fate("cached")
            record = future.result()
            return Fate("computed" if record["computed"] else "cached", record["seconds"])
        blocked = [self.fates[needed] for needed in step.needs.values() if self.fates[needed].status == "failed"]
        if blocked:
            return Fate("failed", reason=blocked[0].reason, ran=False)
        error = future.result(raise_on_failure=False) if state.is_final() else None
        return Fate(
            "failed", reason=str(error) if isinstance(error, StageFailed) else f"{step.label} was lost ({state.name})."
        )

    def failure(self) -> str:
        """What failed, in brief; empty if nothing did."""
        reasons = list(dict.fromkeys(fate.reason for fate in self.fates.values() if fate.reason))
        return "\n".join(reasons[:5] + [f"{len(reasons) - 5} more steps failed."] * (len(reasons) > 5))

    def read(self, step: Step) -> Output:
        if step not in self._outputs:
            self._outputs[step] = read_output(self.store.path(step.stage, self.keys.key[step]))
            self._outputs[step].model = None
        return self._outputs[step]

    def path(self, step: Step) -> str | None:
        return None if self.fates[step].status == "failed" else str(self.store.path(step.stage, self.keys.key[step]))

    def stages(self) -> list[dict[str, Any]]:
        """The manifest's list."""
        return [
            {
                "stage": step.stage,
                "marker": step.marker,
                "delta": step.delta,
                "status": fate.status,
                "path": self.path(step),
                "seconds": fate.seconds,
            }
            for step, fate in self.fates.items()
        ]

    def await_recording(self) -> None:
        """The server records task runs in batches, and loses those still queued when it stops."""
        expected = len({self.keys.key[step] for step, fate in self.fates.items() if fate.ran})
        finished = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}
        query = {"task_runs": {"flow_run_id": {"any_": [str(this_run().id)]}, "state": finished}}
        deadline, last = time.monotonic() + RECORDING_TIMEOUT, 0
        with get_client(sync_client=True) as client:
            while (recorded := client.request("POST", "/task_runs/count", json=query).json()) < expected:
                if recorded > last:
                    deadline, last = time.monotonic() + RECORDING_TIMEOUT, recorded
                if time.monotonic() > deadline:
                    say(f"Prefect has recorded only {recorded} of {expected} task runs. No result is affected.")
                    return
                time.sleep(POLL_SECONDS)
