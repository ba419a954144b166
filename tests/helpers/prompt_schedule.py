"""The txshift command, for a schedule whose runs start at once. Each would load its libraries and wait ten seconds."""

from functools import partial

import forking
from prefect import runner

from txshift.flows.cli import program

if __name__ == "__main__":
    forking.fork_flow_runs()
    runner.Runner = partial(runner.Runner, query_seconds=0.5, prefetch_seconds=0)
    program()
