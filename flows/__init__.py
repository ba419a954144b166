"""The Prefect flows and the command line."""

import txshift.tasks  # noqa: F401  turns Prefect's telemetry off before any flow imports it
