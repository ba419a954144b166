"""Serve a study's deployment on a schedule."""

import hashlib
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NoReturn

from prefect import get_client
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from prefect.types.entrypoint import EntrypointType

from txshift.errors import StudyError
from txshift.files import exclusively
from txshift.flows.cli.launching import stop_on_terminate
from txshift.flows.internals import next_due
from txshift.flows.server.connecting import prefect_server
from txshift.flows.study import study_flow
from txshift.printing import show
from txshift.results.stored import beside
from txshift.words import slug


def serve_study(name: str, parameters: dict[str, Any], cron: str, timezone: str, port: int) -> None:
    out, first = Path(parameters["out"]), _first_time(cron, timezone)
    # Studies often share a name, and a deployment would replace its namesake.
    deployment = f"{slug(name)}-{hashlib.sha256(bytes(out)).hexdigest()[:6]}"

    def refuse() -> NoReturn:
        raise StudyError(f"Another `txshift schedule` is writing to {out}. Stop it, or choose another --out.")

    stop_on_terminate()
    with exclusively(beside(out, "schedule"), refuse), prefect_server(port) as url:
        _free_slot(deployment)
        show(f"Reanalysing {name} at '{cron}' into {out}, next at {first:%Y-%m-%d %H:%M} ({timezone}).")
        show(f"The Prefect UI is at {url.removesuffix('/api')}  Press Ctrl-C to stop.")
        study_flow.serve(
            name=deployment,
            schedules=[CronSchedule(cron=cron, timezone=timezone)],
            parameters=parameters,
            # A run that falls due while another is going is dropped: the next one reads the newest data anyway.
            global_limit=ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW),
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


def _first_time(cron: str, timezone: str) -> datetime:
    try:
        return next_due(cron, timezone)
    except (ValueError, IndexError):
        raise StudyError(
            f"--cron {cron!r} with --timezone {timezone!r} is not a schedule that ever falls due. Give minute, hour, "
            'day, month and weekday, such as "0 6 * * 1", and a time zone such as Europe/London.'
        ) from None


def _free_slot(deployment: str) -> None:
    """A run that died with its server would hold the only slot for ever. File locks keep a live one alone anyway."""
    with suppress(ObjectNotFound), get_client(sync_client=True) as client:
        if limit := client.read_deployment_by_name(f"{study_flow.name}/{deployment}").global_concurrency_limit:
            client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))
