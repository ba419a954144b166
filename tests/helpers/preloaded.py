"""What `forking` has ready before it forks. Only that process imports this."""

import gc
import multiprocessing
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import partial
from importlib import import_module
from types import SimpleNamespace

import psutil

from txshift.flows.cli.commands import quieten_prefect

quieten_prefect()  # as a command does before it imports Prefect


def _warm_up():
    """One small analysis loads whatever is imported late: the learners, their kernels and the fonts."""
    from support import analyse, make_trial

    for module in ("cli.running", "cli.scheduling", "simulation"):
        import_module(f"txshift.flows.{module}")
    for module in ("prefect.server.api.server", "prefect.runner", "skops.io", "formulaic"):
        import_module(module)
    with suppress(ImportError):  # Dask is an extra
        import_module("prefect_dask")
    with tempfile.TemporaryDirectory() as folder:
        analyse(make_trial(), learners="default", shift={"deltas": [0]}).save(f"{folder}/out")


class _ForkedServer:
    """As much of `Popen` as `ServerProcess` uses. Like the real one, it outlives its parent if it is shared."""

    def __init__(self, command, env, **_):
        orders, to_server = os.pipe()
        self.pid = os.fork()
        if not self.pid:
            try:
                _serve("--ui" in command, env, orders)
            finally:
                os._exit(0)
        os.close(orders)
        self.stdin, self._process = os.fdopen(to_server, "wb", buffering=0), psutil.Process(self.pid)
        self.kill, self.wait = self._process.kill, self._process.wait

    def poll(self):
        return 1 if self._process.status() == psutil.STATUS_ZOMBIE else None


def _serve(with_ui, environment, orders):
    from txshift.flows.server.process import serve

    os.setsid()
    os.dup2(orders, 0)
    os.closerange(3, 1024)  # its parent's locks among them
    sys.stdin = os.fdopen(0)
    adopt(environment)
    serve(with_ui)


def adopt(environment):
    """In a forked process: take on this environment, and fork the workers and the server too."""
    from txshift.flows.internals import reload_settings
    from txshift.flows.server import starting
    from txshift.pipeline import workers

    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    quieten_prefect()
    reload_settings()
    workers.ProcessPoolExecutor = partial(workers.ProcessPoolExecutor, context=multiprocessing.get_context("fork"))
    starting.subprocess = SimpleNamespace(**vars(subprocess) | {"Popen": _ForkedServer})


_warm_up()
gc.freeze()  # or each child's collector would walk, and so copy, all that was loaded
