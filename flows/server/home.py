"""Prefect's home, which holds the server's database and its copy of the UI."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from prefect.settings import Settings

from txshift.terminal.printing import say


@contextmanager
def writable_home(settings: Settings) -> Iterator[Path]:
    """The user's own, or if that cannot be written, as on many clusters, one that lasts for this command."""
    with suppress(OSError):
        settings.home.mkdir(parents=True, exist_ok=True)
    if settings.home.is_dir() and os.access(settings.home, os.W_OK):
        yield settings.home
        return
    say(f"{settings.home} cannot be written, so no later `txshift ui` will show this. Set PREFECT_HOME to keep it.")
    with TemporaryDirectory(prefix="txshift-", ignore_cleanup_errors=True) as home:
        moved = {
            "PREFECT_HOME": home,
            "PREFECT_PROFILES_PATH": str(settings.profiles_path),
            # Else every worker would warn, and leave a font cache of its own behind.
            "MPLCONFIGDIR": os.environ.get("MPLCONFIGDIR", home),
        }
        with environment_with(moved):
            yield Path(home)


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
