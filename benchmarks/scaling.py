"""Memory, and growth with the rows: python benchmarks/scaling.py."""

import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

from common import describe_machine, large_trial, table, timed

import txshift

LEARNERS: dict[str, Any] = {
    "default": "default",
    "paper": "paper",
    "HAL throughout": {"preset": "paper", "outcome": "hal"},
}


def analyser(learners: Any, n: int, assayed: int, covariates: int, markers: int = 1) -> partial[txshift.Result]:
    trial = large_trial(n, assayed, covariates, markers)
    names = [f"W{at}" for at in range(covariates)]
    return partial(txshift.estimate, trial, outcome="Y", markers="A*", covariates=names, learners=learners)


def growth(name: str) -> tuple[Any, ...]:
    """Run in a process of its own, so that the peak memory is this analysis's."""
    small, large = analyser(LEARNERS[name], 3_000, 200, 8), analyser(LEARNERS[name], 30_000, 2_000, 8)
    small()  # imports and compiled kernels are loaded untimed
    seconds = timed(small)[0], timed(large)[0]
    return name, *seconds, seconds[1] / seconds[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def with_a_third_assayed(rounds: int = 3) -> Iterator[tuple[Any, ...]]:
    """A shared machine's speed drifts, so the smaller sizes are timed both before and after the largest."""
    smallest, small, large = (analyser("default", n, 3 * n // 10, 8) for n in (3_000, 30_000, 300_000))
    small()
    for _ in range(rounds):
        before = timed(smallest, 2)[0], timed(small, 2)[0]
        longest = timed(large, 1)[0]
        middle = (before[1] + timed(small, 2)[0]) / 2
        shortest = (before[0] + timed(smallest, 2)[0]) / 2
        yield shortest, middle, longest, middle / shortest, longest / middle


if __name__ == "__main__":
    describe_machine()
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        table(("learners", "3,000 rows, s", "30,000 rows, s", "ratio", "peak MB"), fresh.map(growth, LEARNERS))
    # Last, since a new process inherits its parent's peak memory.
    table(("30% assayed: 3,000 rows, s", "30,000", "300,000", "first ratio", "second"), with_a_third_assayed())
