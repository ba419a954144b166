"""Run the graph in this process, with no Prefect and no store."""

import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from txshift.errors import Unanalysable
from txshift.pipeline.graph import Graph
from txshift.pipeline.step import Output, Step

_LOCK = threading.Lock()
_LIMITS: list[Any] = []


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  loads the BLAS that the solver calls, so that it is found
    from threadpoolctl import ThreadpoolController

    from txshift.learners.fitting import LearnerWarning

    # Stages report these as notes, in the result and the report.
    warnings.filterwarnings("ignore", category=LearnerWarning)
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Workers are the only parallelism, so that sums are added in one order and results do not depend on cores.

    The limit belongs to the process, so the first thread in sets it and the last one out lifts it.
    """
    with _LOCK:
        _LIMITS.append(None if _LIMITS else _thread_pools().limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            if outermost := _LIMITS.pop():
                outermost.restore_original_limits()


def run_graph(graph: Graph, workers: int = 1) -> tuple[dict[Step, Output], dict[str, str]]:
    """Every step's output, and the reason for each marker that turned out not to be analysable."""
    outputs: dict[Step, Output] = {}
    skipped: dict[str, str] = {}

    def run(step: Step) -> None:
        outputs[step] = step.run({name: outputs[needed] for name, needed in step.needs.items()})

    def run_marker(name: str) -> None:
        try:
            for step in graph.by_marker[name]:
                run(step)
        except Unanalysable as reason:
            skipped[name] = str(reason)
        for step in graph.by_marker[name]:
            if step in outputs:
                outputs[step].model = None  # a panel's models would add up

    with one_blas_thread(), ThreadPoolExecutor(workers) as pool:
        each = pool.map if workers > 1 else map
        list(each(run, graph.shared))
        list(each(run_marker, graph.by_marker))
    return outputs, skipped
