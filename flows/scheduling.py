"""Serve a study's deployment on a schedule."""

from typing import Any

from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.client.schemas.schedules import CronSchedule
from prefect.types.entrypoint import EntrypointType
from txshift.flows.launching import resume_collecting, stop_on_terminate
from txshift.flows.server import prefect_server
from txshift.flows.study import study_flow
from txshift.flows.terminal import show

from txshift.errors import StudyError
from txshift.report.words import slug


def serve_study(name: str, parameters: dict[str, Any], cron: str, timezone: str, port: int) -> None:
    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise StudyError(
            f"--cron {cron!r} with --timezone {timezone!r} is not a schedule. Give minute, hour, day, month and "
            "weekday, such as '0 6 * * 1', and a time zone such as Europe/London."
        ) from None
    stop_on_terminate()
    resume_collecting()
    with prefect_server(port) as url:
        show(f"Reanalysing {name} at '{cron}' ({timezone}) into {parameters['out']}")
        show(f"The Prefect UI is at {url.removesuffix('/api')}  Press Ctrl-C to stop.")
        study_flow.serve(
            name=slug(name),
            schedules=[schedule],
            parameters=parameters,
            # A run that falls due while another is going is dropped: the next one reads the newest data anyway.
            global_limit=ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW),
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
