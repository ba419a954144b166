"""Run a study that has been checked. Workers, the server and this process all load their libraries at once."""

import os
from pathlib import Path
from typing import Any

from txshift.flows.server.starting import ServerProcess
from txshift.pipeline.planning import has_fits_to_make
from txshift.pipeline.preparation import Analysis, EarlyLook
from txshift.pipeline.store import Store
from txshift.pipeline.workers import Workers


def run_checked(analysis: Analysis | EarlyLook, parameters: dict[str, Any], server: ServerProcess | None) -> int:
    on_dask, store = bool(parameters["dask"]), Store(Path(parameters["store"]))
    with Workers(parameters["workers"]) as processes:
        # Without a writable home, workers need the folders that starting the server sets up.
        can_start = not on_dask and os.access(Path.home(), os.W_OK)
        if can_start and isinstance(analysis, Analysis) and has_fits_to_make(analysis, store):
            processes.warm_up()
        from txshift.flows.cli.launching import run_flow
        from txshift.flows.study import study_flow, study_flow_for

        # Dask sends the flow along with each task, so there it must hold neither data nor processes.
        return run_flow(study_flow if on_dask else study_flow_for(analysis, processes), parameters, server)
