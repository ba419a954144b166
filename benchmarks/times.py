"""A time to event beside its binary analysis, in time and memory: python benchmarks/times.py."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from common import describe_machine, large_trial, table, timed

import txshift

ROWS, ASSAYED, COVARIATES = 30_000, 2_000, 8


def analyser(days: int | None) -> partial[txshift.Result]:
    """Censoring depends on a covariate, so that it needs the Cox model. Without `days` the times are ignored."""
    trial, rng = large_trial(ROWS, ASSAYED, COVARIATES), np.random.default_rng(2)
    share = np.minimum(rng.exponential(size=ROWS) * np.exp(0.5 - 0.5 * trial["W1"]), 1)
    trial["days"] = np.ceil((days or 1) * share * np.where(trial["Y"], rng.random(ROWS), 1))
    outcome = {"column": "Y", "time": "days", "horizon": days} if days else "Y"
    names = [f"W{at}" for at in range(COVARIATES)]
    return partial(txshift.estimate, trial, outcome=outcome, markers="A0", covariates=names)


def peak_megabytes(run: partial[txshift.Result]) -> float:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def rows() -> Iterator[tuple[Any, ...]]:
    analyser(None)()  # imports and compiled kernels are loaded untimed
    binary = timed(analyser(None))[0]
    yield "binary", binary, 1.0, peak_megabytes(analyser(None))
    for days in (730, 7300):
        seconds = timed(analyser(days))[0]
        yield f"{days:,} days", seconds, seconds / binary, peak_megabytes(analyser(days))


if __name__ == "__main__":
    describe_machine()
    table(("outcome", "seconds", "times the binary", "peak MB allocated"), rows())
