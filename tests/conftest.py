import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings
from support import Server, make_trial

import txshift.tasks  # noqa: F401  turns telemetry off before anything imports Prefect

# Tests never touch the user's own Prefect server, profile or database.
for name in [name for name in os.environ if name.startswith("PREFECT_API")]:
    del os.environ[name]
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="txshift-tests-")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=8, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def trial():
    return make_trial()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """`txshift ui` on a port of its own. Commands run with its environment share it."""
    with Server(tmp_path_factory.mktemp("prefect")) as running:
        yield running
