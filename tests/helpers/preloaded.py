"""What `forking` has ready before it forks. Only that process imports this."""

import gc
import multiprocessing
import os
import tempfile
from functools import partial
from importlib import import_module

from txshift.flows.cli.commands import quieten_prefect

quieten_prefect()  # as a command does before it imports Prefect


def _warm_up():
    """One small analysis loads whatever is imported late: the learners, their kernels and the fonts."""
    from support import analyse, make_trial

    for module in ("cli.running", "cli.scheduling", "simulation"):
        import_module(f"txshift.flows.{module}")
    with tempfile.TemporaryDirectory() as folder:
        analyse(make_trial(), learners="default", shift={"deltas": [0]}).save(f"{folder}/out")


def adopt(environment):
    """In a forked process: take on this environment, and fork workers too."""
    from txshift.flows.internals import reload_settings
    from txshift.pipeline import workers

    os.environ.clear()
    os.environ.update(environment)
    quieten_prefect()
    reload_settings()
    workers.ProcessPoolExecutor = partial(workers.ProcessPoolExecutor, context=multiprocessing.get_context("fork"))


_warm_up()
gc.freeze()  # or each child's collector would walk, and so copy, all that was loaded
