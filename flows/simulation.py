"""The simulation flow: cached batches of replicates, then their summary."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from prefect.task_runners import ProcessPoolTaskRunner
from txshift.flows.abandoned import as_store_holder
from txshift.flows.artifacts import artifact_poster, picture
from txshift.flows.base import plain_flow
from txshift.flows.execution import Execution, make_runner
from txshift.flows.terminal import say, show, show_table
from txshift.tasks.stages import StageFailed

from txshift.pipeline.step import Step
from txshift.pipeline.store import Store, exclusively
from txshift.pipeline.upkeep import record_run
from txshift.report.words import number
from txshift.results.result import new_run_id
from txshift.simulation.panels import draw_panels
from txshift.simulation.scenario import make_scenario
from txshift.simulation.summary import summarise, write_simulation

BATCH = 25


@plain_flow("txshift-simulation")
def simulation_flow(
    settings: dict[str, Any], replicates: int, out: str, store: str, workers: int = 2, dask: str | None = None
) -> None:
    """A replicate's seed is its number, so more replicates or sizes reuse every finished batch."""
    scenario, cache = make_scenario(settings), Store(Path(store))
    steps = [
        Step(
            "simulation",
            f"n={n} from {first}",
            None,
            {},
            scenario=scenario.at(n),
            numbers=range(first, min(first + BATCH, replicates)),
        )
        for n in scenario.sizes
        for first in range(0, replicates, BATCH)
    ]
    # Replicates are many small fits, which hold the GIL, so they need processes.
    runner = ProcessPoolTaskRunner(max_workers=workers) if workers > 1 and not dask else make_runner(workers, dask)
    cache.check()
    waiting = partial(say, "Waiting for another run that is using this store.")
    with exclusively(cache.lock_file, waiting), as_store_holder(cache), runner:
        cache.create()
        execution, run = Execution(runner, cache), new_run_id()
        execution.run(steps, "Simulating")
        failure = execution.failure()
        if not failure:
            records = pd.concat([pd.DataFrame(execution.read(step).columns) for step in steps], ignore_index=True)
            summary, tests = summarise(scenario, records)
            figure = draw_panels(scenario.design, summary)
            record_run(cache, run, Path(out), execution.keys)
            manifest = {"run": run, "scenario": settings, "replicates": replicates, "stages": execution.stages()}
            write_simulation(Path(out), {"summary": summary, "tests": tests, "replicates": records}, figure, manifest)
            _show(summary, tests, out)
            with artifact_poster(f"simulation-{scenario.design}") as post:
                post({"summary": summary, "tests": tests, "panels": picture(figure["png"])})
        execution.await_recording()
    if failure:
        raise StageFailed(failure)


def _show(summary: pd.DataFrame, tests: pd.DataFrame, out: str) -> None:
    def with_error(row: Any, name: str) -> str:
        return f"{number(getattr(row, name))} ± {number(getattr(row, name + '_mcse'), 1)}"

    measures = ("bias", "n_mse", "coverage", "width")
    rows = [
        (
            it.variant,
            it.n,
            it.estimator,
            f"{it.delta:g}",
            *(with_error(it, name) for name in measures),
            number(it.bound),
            f"{it.flagged:.0%}",
        )
        for it in summary[summary["quantity"] == "mean"].itertuples()
    ]
    show_table(
        ("variant", "n", "estimator", "δ", "bias", "n·MSE", "coverage", "median width", "bound", "flagged"), rows
    )
    rates = ("band_coverage", "power", "any_rejected")
    lines = [
        (it.variant, it.n, it.estimator, *(with_error(it, name) for name in rates), it.unanalysable)
        for it in tests.itertuples()
    ]
    show_table(
        ("variant", "n", "estimator", "band coverage", "slope rejected", "any adjusted p rejected", "unanalysable"),
        lines,
    )
    show(f"± is one Monte Carlo standard error. Tables and figure: {out}")
