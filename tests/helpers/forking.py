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
from pathlib import Path
from types import ModuleType

CAN_FORK = sys.platform == "linux"
PYTHON = [sys.executable, "-P"]


def start(command, *, cwd=None, env=None, stdout=None, stderr=None):
    """Like `Popen`, for `PYTHON` with -m or -c. Output can go to open files."""
    command = [str(part) for part in command]
    if not CAN_FORK:
        return subprocess.Popen(command, cwd=cwd, env=env, stdout=stdout, stderr=stderr)
    assert command[:2] == PYTHON
    outputs = [getattr(file, "name", os.devnull) for file in (stdout, stderr)]
    return _Forked(command[2:], os.path.abspath(cwd or "."), dict(env or os.environ), outputs)  # noqa: PTH100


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


class _Forked:
    def __init__(self, *arguments):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["preloaded"])
        self._process = context.Process(target=_become, args=arguments)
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
        os.kill(self.pid, number)


def _become(arguments, cwd, environment, outputs):
    import preloaded

    os.chdir(cwd)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    preloaded.adopt(environment)
    kind, what, *rest = arguments
    sys.argv = [kind, *rest]
    if kind == "-m":
        runpy.run_module(what, run_name="__main__")
    else:
        sys.modules["__main__"] = script = ModuleType("__main__")
        exec(what, vars(script))
