"""The study flow. Prefect stores a flow's parameters, so it takes paths and never data."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

from prefect.client.schemas.objects import FlowRun
from txshift.flows.abandoned import as_store_holder
from txshift.flows.artifacts import Artifacts, artifact_poster, change_artifacts, result_artifacts, stage_artifacts
from txshift.flows.base import plain_flow, this_run
from txshift.flows.execution import Execution, make_runner
from txshift.flows.terminal import say, show_result
from txshift.tasks.stages import StageFailed

from txshift.errors import StudyError
from txshift.pipeline.preparation import Analysis, prepare_file
from txshift.pipeline.step import Step
from txshift.pipeline.store import Store, exclusively
from txshift.pipeline.upkeep import record_run
from txshift.report.figure_data import figure_steps
from txshift.results.folder import check_folder, folder_lock, publish, read_manifest
from txshift.results.result import make_result
from txshift.results.tables import curve_steps


def _report_crash(flow: object, flow_run: FlowRun, state: object) -> None:
    if flow_run.deployment_id:
        say(f"{_now()}: the run crashed. Its finished steps are cached, and the last results stand.")


@plain_flow("txshift-study", on_crashed=[_report_crash])
def study_flow(
    study: str, out: str, store: str, data_dir: str | None = None, workers: int = 1, dask: str | None = None
) -> None:
    """Take a study file to a report, refitting only what has changed."""
    cache, folder = Store(Path(store)), Path(out).resolve()
    waiting = partial(say, "Waiting for another run that is using this store or results folder.")
    try:
        if this_run().deployment_id:
            say(f"{_now()}: reanalysing {study}")
            _require_absolute(out=out, store=store)
        cache.check()
        with exclusively(cache.lock_file, waiting), folder_lock(folder, waiting):
            # Read under the locks, so that a run that had to wait does not publish older data over newer.
            analysis = prepare_file(Path(study), Path(data_dir) if data_dir else None)
            check_folder(folder, [cache.root, *analysis.files])
            cache.create()
            with (
                as_store_holder(cache),
                make_runner(workers, dask) as runner,
                artifact_poster(analysis.study.name) as post,
            ):
                execution = Execution(runner, cache)
                _analyse(analysis, execution, folder, post)
            execution.await_recording()
            failure = execution.failure()
    except Exception as error:
        # The error's words may quote the data. They go to the terminal and a local log; Prefect gets its type.
        say(str(error) if isinstance(error, StudyError | OSError) else f"{type(error).__name__}: {error}")
        log = cache.log_failure("last-run", error)
        failure = (
            f"The run stopped with {type(error).__name__}. The results folder holds the last complete results, if any."
        )
        failure += f" The details are in {log}" if log else ""
    if failure:
        if this_run().deployment_id:  # no command line is there to say so
            say(f"{_now()}: the run failed. {failure}")
        raise StageFailed(failure)


def _now() -> str:
    return f"{datetime.now().astimezone():%Y-%m-%d %H:%M:%S %Z}"


def _require_absolute(**paths: str) -> None:
    """A work pool runs a flow in a temporary folder, and deletes it afterwards."""
    for name, path in paths.items():
        if not Path(path).is_absolute():
            raise StudyError(f"A deployment's `{name}` must be an absolute path, not {path!r}.")


def _analyse(analysis: Analysis, execution: Execution, out: Path, post: Callable[[Artifacts], None]) -> None:
    """Run the steps and publish what finished. With no marker finished, the last results stay."""
    cohort, graph = analysis.cohort, analysis.graph
    assembled = Step("cohort", None, None, {}, ids=cohort.ids, W=cohort.covariates, y=cohort.outcome)
    execution.run([assembled, *graph.steps], "Fitting", after={step: [assembled] for step in graph.shared})
    post(stage_artifacts(execution.fates, execution))
    fates = {name: execution.fates[steps[-1]] for name, steps in graph.by_marker.items()}
    failed = {name: ("failed", fate.reason) for name, fate in fates.items() if fate.status == "failed"}
    shared_failed = any(execution.fates[step].status == "failed" for step in [assembled, *graph.shared])
    if len(failed) == len(fates) and (shared_failed or read_manifest(out)):
        return

    result = make_result(analysis, execution.read, failed)
    drawn, curves = figure_steps(result), curve_steps(analysis, failed)
    sources = {step: list(curves.values()) if name is None else [curves[name]] for name, step in drawn.items()}
    execution.run(drawn.values(), "Drawing", after=sources)
    post(stage_artifacts(drawn.values(), execution))
    if any(execution.fates[step].status == "failed" for step in drawn.values()):
        return

    figures = {name: execution.read(step) for name, step in drawn.items()}
    result.manifest["stages"] = execution.stages()
    record_run(execution.store, result.manifest["run"], out, execution.keys)
    post(result_artifacts(result, figures))
    publish(result, figures, out)
    if changes := result.manifest["changes"]:
        post(change_artifacts(changes))
    show_result(result, out)
