"""The simulation flow: cached batches of replicates, then their summary."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import flow

from txshift.files import exclusively
from txshift.flows.running.abandoned import as_store_holder
from txshift.flows.running.artifacts import Artifact, artifact_poster, picture
from txshift.flows.running.execution import Execution, execution_on
from txshift.pipeline.keys import Keys
from txshift.pipeline.store import Store
from txshift.pipeline.upkeep import record_run
from txshift.results.recording import new_run_id
from txshift.simulation.panels import draw_panels
from txshift.simulation.replicates import Replicates
from txshift.simulation.scenario import make_scenario
from txshift.simulation.summary import summarise, write_simulation
from txshift.tasks.caching import StageFailed
from txshift.terminal.printing import say
from txshift.terminal.simulation import show_simulation

BATCH = 25


@flow(name="txshift-simulation", flow_run_name="simulation of {settings[design]}", persist_result=False)
def simulation_flow(
    settings: dict[str, Any], replicates: int, out: str, store: str, workers: int = 2, dask: str | None = None
) -> None:
    """Measure bias, coverage and power on simulated trials. More replicates or sizes reuse every finished batch."""
    _run(settings, replicates, Path(out), Store(Path(store)), workers, dask)


def _run(settings: dict[str, Any], replicates: int, out: Path, store: Store, workers: int, dask: str | None) -> None:
    scenario = make_scenario(settings)
    batches = [
        Replicates(scenario=scenario.at(n), numbers=range(first, min(first + BATCH, replicates)))
        for n in scenario.sizes
        for first in range(0, replicates, BATCH)
    ]
    store.check()
    waiting = partial(say, "Waiting for another run that is using this store.")
    with exclusively(store.lock_file, waiting), as_store_holder(store):
        store.create()
        with execution_on(store, Keys(), workers=workers, dask=dask) as execution:
            execution.run(batches, "Simulating")
        if not execution.failure():
            _publish(settings, replicates, batches, execution, out)
        execution.await_recording()
    if failure := execution.failure():
        raise StageFailed(failure)


def _publish(
    settings: dict[str, Any], replicates: int, batches: list[Replicates], execution: Execution, out: Path
) -> None:
    scenario, run = make_scenario(settings), new_run_id()
    records = pd.concat([pd.DataFrame(execution.read(batch).columns) for batch in batches], ignore_index=True)
    summary, tests = summarise(scenario, records)
    figure = draw_panels(scenario.design, summary) if len(summary) else {}
    record_run(execution.store, run, out, execution.keys)
    manifest = {"run": run, "scenario": settings, "replicates": replicates, "stages": execution.stages()}
    write_simulation(out, {"summary": summary, "tests": tests, "replicates": records}, figure, manifest)
    show_simulation(summary, tests, str(out))
    with artifact_poster(f"simulation-{scenario.design}") as post:
        post([Artifact("tests", "The bands' coverage and the tests' rejection rates.", tests)])
        if figure:
            post([Artifact("summary", "Bias, coverage and width at each shift.", summary)])
            post([Artifact("panels", "Bias, n·MSE and coverage.", picture(figure["png"]))])
