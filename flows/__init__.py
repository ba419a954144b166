"""The Prefect flows, with the server and the command line in folders of their own."""

import txshift.tasks  # noqa: F401  turns Prefect's telemetry off before any flow imports it
