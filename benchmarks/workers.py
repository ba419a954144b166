"""One worker and two on the HVTN 505 antibody panel's fits and figures, with no Prefect: python benchmarks/workers.py.

`commands.py` has the same within `txshift run`, where Prefect and its server need the same cores.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from common import HVTN, ROOT, describe_machine, table, timed

from txshift.estimands.estimand import Finished
from txshift.files import write_atomically
from txshift.pipeline.job import Job
from txshift.pipeline.keys import Keys
from txshift.pipeline.local import run_graph
from txshift.pipeline.preparation import prepare_file
from txshift.pipeline.store import Store
from txshift.pipeline.workers import Workers
from txshift.report.contents import Contents
from txshift.report.stage import figure_steps
from txshift.results.recording import make_record
from txshift.stages.base import Step, in_order

ROUNDS = 2


def every_step() -> list[Step]:
    analysis = prepare_file(ROOT / "data" / "hvtn505" / "antibodies.yaml", HVTN)
    record = make_record(analysis, run_graph(analysis.graph)[0], {})
    return [*in_order(analysis.graph.steps), *figure_steps(Contents(record)).values()]


def seconds(steps: list[Step], count: int) -> float:
    """Into an empty store, with the workers' start."""
    keys = Keys(steps)

    def compute(job: Job[Step]) -> None:
        done = workers.compute(job)
        assert isinstance(done, Finished), done
        write_atomically(job.path, done.content)

    def compute_all() -> None:
        futures = {}
        for step in steps:
            wait([futures[it] for it in step.needs])
            futures[step] = threads.submit(compute, Job(step, keys, Store(Path(folder))))
        for future in futures.values():
            future.result()

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2 * count) as threads, Workers(count) as workers:
        workers.warm_up()
        return timed(compute_all, 1)[0]


def main() -> None:
    steps = every_step()
    pairs = ((seconds(steps, 1), seconds(steps, 2)) for _ in range(ROUNDS))
    table(("one worker, s", "two, s", "ratio"), ((one, two, one / two) for one, two in pairs))


if __name__ == "__main__":
    describe_machine()
    main() if HVTN.exists() else print("HVTN 505 is absent.")
