"""Who is using a shared server. Each user holds a lock file, which the operating system frees if the user dies."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout


class Sharing:
    def __init__(self, home: Path) -> None:
        self.port_file = home / "txshift-server-port"
        # Held to start, join or retire the server, so that nobody joins one that is about to stop.
        self.door = FileLock(home / "txshift-server.lock")
        self._leases = home / "txshift-server-users"

    @contextmanager
    def lease(self) -> Iterator[None]:
        """Take it with the door held."""
        self._leases.mkdir(exist_ok=True)
        with FileLock(self._leases / uuid.uuid4().hex):
            yield

    def retire_if_unused(self, port: int) -> bool:
        """If nobody has a lease, stop offering the server on `port`, and say so."""
        with self.door:
            for path in self._leases.glob("*"):
                try:
                    with FileLock(path, timeout=0):
                        pass
                except Timeout:
                    return False
                path.unlink(missing_ok=True)
            if self.port() == port:
                self.port_file.unlink()
            return True

    def port(self) -> int | None:
        try:
            return int(self.port_file.read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None
