"""Our own lines in the Logs tab of the flow or task that is running. They never hold a participant's data."""

import logging

from prefect import get_run_logger


def log(line: str) -> None:
    # A logger of our own, so that these lines are sent though Prefect's line for each change of state is not.
    logger = get_run_logger().getChild("txshift")  # type: ignore[union-attr]
    if not logger.isEnabledFor(logging.INFO):
        logger.setLevel(logging.INFO)
    logger.info("%s", line)
