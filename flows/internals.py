"""All that we use of Prefect beyond its documented interface. tests/project/test_layout.py fails if one moves."""

import asyncio
from datetime import UTC, datetime
from typing import Any


def server_app(ephemeral: bool) -> Any:
    """Prefect's server as an ASGI app, which when `ephemeral` has no UI and no scheduler.

    `prefect server start` cannot be made to stop with the commands that use it, and the temporary server that a flow
    starts for itself cannot be shared.
    """
    from prefect.server.api.server import create_app

    return create_app(ephemeral=ephemeral, final=True)


def reload_settings() -> None:
    """Make every thread see the environment's settings. Prefect's own threads do not see `temporary_settings`."""
    from prefect.context import refresh_global_settings_context

    refresh_global_settings_context()


def send_logs(seconds: float) -> None:
    """Prefect sends its last log lines as the interpreter exits, when our server has already stopped."""
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=seconds)


def forget_last_server() -> None:
    """A process sends every event, and so every task's states, to the first server that it met."""
    from prefect.events.worker import EventsWorker

    EventsWorker.drain_all(timeout=0)


def next_due(cron: str, timezone: str) -> datetime:
    """Only the server's class of schedule can tell, and another cron library might disagree with it."""
    from prefect.server.schemas.schedules import CronSchedule

    return asyncio.run(CronSchedule(cron=cron, timezone=timezone).get_dates(n=1, start=datetime.now(UTC)))[0]
