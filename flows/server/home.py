"""Prefect's home, which holds the server's database and its copy of the UI."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

from prefect.settings import Settings

from txshift.printing import say

ROOM_FOR_A_RUN = 2**24  # bytes


@contextmanager
def writable_home(settings: Settings) -> Iterator[Path]:
    """The user's own, or if that cannot be written, as on many clusters, one that lasts for this command."""
    with suppress(OSError):
        settings.home.mkdir(parents=True, exist_ok=True)
    can_write = settings.home.is_dir() and os.access(settings.home, os.W_OK)
    if can_write and has_room(settings.home):
        yield settings.home
        return
    problem = "is full" if can_write else "cannot be written"
    say(f"{settings.home} {problem}, so no later `txshift ui` will show this. Set PREFECT_HOME to keep it.")
    with TemporaryDirectory(prefix="txshift-", ignore_cleanup_errors=True) as home:
        moved = {
            "PREFECT_HOME": home,
            "PREFECT_PROFILES_PATH": str(settings.profiles_path),
            # Else every worker would warn, and leave a font cache of its own behind.
            "MPLCONFIGDIR": os.environ.get("MPLCONFIGDIR", home),
        }
        with environment_with(moved):
            yield Path(home)


def has_room(folder: Path) -> bool:
    """By writing, since a quota does not show in the disk's free space."""
    try:
        with TemporaryFile(dir=folder) as probe:
            probe.write(bytes(ROOM_FOR_A_RUN))
    except OSError:
        return False
    return True


@contextmanager
def environment_with(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)
