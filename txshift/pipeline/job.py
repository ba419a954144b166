"""A step as a worker sees it: read what it needs from the store, compute, and write its Parquet file."""

from dataclasses import replace
from pathlib import Path

from txshift.pipeline.keys import Keys
from txshift.pipeline.learner_code import import_paths
from txshift.pipeline.local import one_blas_thread
from txshift.pipeline.step import Output, Step
from txshift.pipeline.store import Store, read_output, write_output


class Job:
    """It refers to upstream steps by path only, so sending one to a worker sends no other step's data."""

    def __init__(self, step: Step, keys: Keys, store: Store) -> None:
        self.step = Step(step.stage, step.marker, step.delta, {}, **step.inputs)
        self.key, self.parts, self.store = keys.key[step], keys.parts[step], store
        self.path = store.path(step.stage, self.key)
        self.upstream = {name: store.path(needed.stage, keys.key[needed]) for name, needed in step.needs.items()}
        learners = [needed.inputs.get("learner") for needed in step.needs.values()]
        self.packages = frozenset(path.split(".")[0] for path in import_paths(learners))

    def __repr__(self) -> str:
        return repr(self.step)

    def compute(self) -> None:
        with one_blas_thread():
            output = self.step.run({name: self._read(path) for name, path in self.upstream.items()})
        model = None
        if output.model is not None:
            from txshift.pipeline.models import pack

            model = pack(output.model)
        upstream = {name: path.stem for name, path in self.upstream.items()}
        provenance = {"stage": self.step.stage, "key": self.key, "inputs": self.parts, "upstream": upstream}
        write_output(self.path, output, provenance, model)

    def _read(self, path: Path) -> Output:
        output = read_output(path)
        if output.model is None:
            return output
        from txshift.pipeline.models import unpack

        return replace(output, model=unpack(output.model, self.packages))
