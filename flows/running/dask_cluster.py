"""A user's Dask cluster, which may lose its workers or its scheduler in mid-run."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from txshift.flows.internals import forget_last_server
from txshift.printing import say
from txshift.tasks.caching import StageFailed

SAY_AFTER, GIVE_UP_AFTER = 5, 300  # seconds without a worker; a queue may take minutes to give another


@dataclass
class Watch:
    client: Any
    address: str
    _idle_since: float | None = None
    _has_said: bool = False

    def check(self) -> None:
        """Raises StageFailed if waiting for a task is in vain."""
        if self._workers():
            self._idle_since, self._has_said = None, False
            return
        self._idle_since = self._idle_since or time.monotonic()
        waited = time.monotonic() - self._idle_since
        if waited > GIVE_UP_AFTER:
            raise StageFailed(f"Dask had no worker for {GIVE_UP_AFTER} seconds. Finished steps are cached.")
        if waited > SAY_AFTER and not self._has_said:
            self._has_said = True
            say(f"Dask has no worker at {self.address}. Waiting up to {GIVE_UP_AFTER} seconds for one…")

    def _workers(self) -> int:
        try:
            if self.client.status == "running":
                return len(self.client.nthreads())
        except (OSError, RuntimeError, AttributeError):  # it went while we asked
            pass
        raise StageFailed(f"The Dask scheduler at {self.address} is gone. Finished steps are cached.")


@contextmanager
def on_dask(address: str) -> Iterator[tuple[Any, Watch]]:
    from prefect_dask import DaskTaskRunner

    with DaskTaskRunner(address=address) as runner:
        runner.client.run(forget_last_server)
        yield runner, Watch(runner.client, address)
