"""Set up .venv in this checkout if need be, then run a command from it. It needs only Python 3.11 or later.

python3 start.py demo     any txshift command
python3 start.py test     the tests, or with --quick only the statistics; further arguments go to pytest
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def install(extras: str) -> None:
    """Install once for each state of the requirements."""
    requirements = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    done = ENVIRONMENT / f"installed{extras}-{hashlib.sha256(requirements).hexdigest()[:12]}"
    if done.exists():
        return
    print(f"Installing txshift and its dependencies in {ENVIRONMENT}. This takes a few minutes, once.", flush=True)
    if not list(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [str(PROGRAMS / "python"), "-m", "pip", "install", "--quiet", "--constraint", "constraints.txt"]
    if subprocess.call([*pip, "--editable", f".{extras}"], cwd=ROOT):
        sys.exit("The installation failed; pip's message is above.")
    done.touch()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036  this file is what an older Python would run
        sys.exit("txshift needs Python 3.11 or later.")
    testing = arguments[:1] == ["test"]
    install("[test]" if testing else "")
    if testing:
        # A third process works while the others wait for servers.
        sharing = [f"--numprocesses={2 if '--quick' in arguments else 3}", "--dist=loadfile", "--no-loadscope-reorder"]
        pytest = [str(PROGRAMS / "pytest"), *sharing, *arguments[1:]]
        return subprocess.call(pytest, cwd=ROOT, env={**os.environ, "OMP_NUM_THREADS": "1"})
    # Ctrl-C reaches txshift too. Were we to stop on it, `call` would kill txshift before it had tidied up.
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call([str(PROGRAMS / "txshift"), *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
