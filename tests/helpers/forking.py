"""Real processes that start at once, by forking one that has already imported our libraries.

A command spends most of its time on imports, and each of its workers does them again. A forked one can still be
signalled, killed and given an environment of its own. A test of how a command or its workers start uses `subprocess`.
"""

import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from multiprocessing import forkserver
from pathlib import Path
from types import ModuleType, SimpleNamespace

CAN_FORK = sys.platform == "linux"
PYTHON = [sys.executable, "-P"]


def start(command, *, cwd=None, env=None, stdout=None, stderr=None):
    """Like `Popen`, for `PYTHON` with -m or -c. Output can go to open files."""
    command = [str(part) for part in command]
    if not CAN_FORK:
        return subprocess.Popen(command, cwd=cwd, env=env, stdout=stdout, stderr=stderr)
    assert command[:2] == PYTHON
    outputs = [getattr(file, "name", os.devnull) for file in (stdout, stderr)]
    return _Forked(_process(_as_python, command[2:], cwd or ".", env or os.environ, outputs))


def run(command, *, timeout=300, **options):
    """Like `subprocess.run`, with the output captured as text."""
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "stdout"), Path(folder, "stderr")
        with paths[0].open("w") as stdout, paths[1].open("w") as stderr:
            process = start(command, stdout=stdout, stderr=stderr, **options)
            try:
                status = process.wait(timeout)
            finally:
                process.kill()
        return subprocess.CompletedProcess(command, status, *(path.read_text() for path in paths))


def fork_flow_runs():
    """In a forked command: have Prefect's runner get its processes where the command got its own."""
    if CAN_FORK:
        from prefect import flow_engine

        def process(target, args):
            return _process(target, args, ".", os.environ, [f"/proc/{os.getpid()}/fd/{it}" for it in (1, 2)])

        forkserver._forkserver.ensure_running = lambda: None  # we have its address, but would start a second
        flow_engine.multiprocessing = SimpleNamespace(get_context=lambda _: SimpleNamespace(Process=process))


def _process(function, arguments, cwd, environment, outputs):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["preloaded"])
    return context.Process(target=_become, args=(function, arguments, Path(cwd).absolute(), dict(environment), outputs))


class _Forked:
    def __init__(self, process):
        self._process = process
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.pid, timeout)
        return self.poll()

    def send_signal(self, number):
        with suppress(ProcessLookupError):  # it may just have ended, which `Popen` allows too
            os.kill(self.pid, number)


def _become(function, arguments, cwd, environment, outputs):
    import preloaded

    os.chdir(cwd)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    preloaded.adopt(environment)
    function(*arguments)


def _as_python(kind, what, *rest):
    sys.argv = [kind, *rest]
    if kind == "-m":
        runpy.run_module(what, run_name="__main__")
    else:
        sys.modules["__main__"] = script = ModuleType("__main__")
        exec(what, vars(script))
