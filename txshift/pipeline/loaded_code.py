"""A worker outlives edits and upgrades. Before it computes under a key, the code that it runs must be the key's."""

import importlib
import sys
import threading
from dataclasses import dataclass

from txshift.errors import Unanalysable
from txshift.pipeline.code import code_digest, is_installed, package_digest, source_files

code_digest()  # taken now, so that it is of the code that this process has loaded
_LOADED: dict[str, str] = {}  # the digest of each learner's package, as this process last checked it
_CHECKING = threading.Lock()


@dataclass(frozen=True)
class KeyedCode:
    ours: str
    learners: dict[str, str]  # by package

    def load(self) -> None:
        """A learner of the user's own is imported afresh if it has been edited. Anything else takes a restart."""
        if self.ours != code_digest():
            raise Unanalysable("its worker has another version of txshift or of a library: update and restart it")
        with _CHECKING:
            for package, wanted in self.learners.items():
                if _LOADED.get(package) != wanted:
                    _load(package, wanted)


def _load(package: str, wanted: str) -> None:
    importlib.invalidate_caches()
    if package_digest(package) != wanted:
        raise Unanalysable(f"its worker has another version of {package}, or that was edited during the run")
    if not is_installed(package):
        files = set(map(str, source_files(package)))
        for name in [
            name for name, it in list(sys.modules.items()) if getattr(it, "__dict__", {}).get("__file__") in files
        ]:
            del sys.modules[name]
    elif package in _LOADED:
        raise Unanalysable(f"its worker loaded {package} before that was updated: restart the worker")
    _LOADED[package] = wanted
