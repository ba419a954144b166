"""The Prefect tasks: one per stage."""

import os

# Prefect reports home unless told otherwise, and reads these when it is first imported. Servers inherit them.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")
