"""A step as a worker sees it: read what it needs from the store, and compute the content of its file."""

import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from txshift.errors import Unanalysable
from txshift.pipeline.code import import_paths
from txshift.pipeline.keys import Keys
from txshift.pipeline.local import one_thread
from txshift.pipeline.models import DeferredModel, unpack
from txshift.pipeline.parts import put_together
from txshift.pipeline.stage_files import encode, read_packed_model, read_parts
from txshift.pipeline.store import Store
from txshift.stages.base import AnyResult, Stage, Step
from txshift.stages.learning import Learner, Model

AnyStage = TypeVar("AnyStage", bound=Step, covariant=True)


class StoredResults:
    """Reads steps' results from their files, each once."""

    def __init__(self, paths: dict[Step, Path]) -> None:
        self.paths = paths
        self._results: dict[Step, Any] = {}

    def __call__(self, step: Stage[AnyResult], /) -> AnyResult:
        if step not in self._results:
            parts = read_parts(self.paths[step])
            parts.model = DeferredModel(lambda: self._model(step))
            self._results[step] = put_together(step.result_type(), parts)
        return self._results[step]

    def _model(self, step: Step) -> Model:
        entries = [it.entry for it in step.inputs.values() if isinstance(it, Learner)]
        packages = frozenset(path.split(".")[0] for path in import_paths(entries))
        return unpack(read_packed_model(self.paths[step]), packages)


@dataclass(frozen=True)
class Failure:
    cause: str  # safe to pass on
    details: str  # may quote the data

    @staticmethod
    def of(error: BaseException) -> "Failure":
        cause = str(error) if isinstance(error, Unanalysable) else type(error).__name__
        if isinstance(error, OSError) and error.errno:
            cause += f" ({error.strerror})"
        return Failure(cause, "".join(traceback.format_exception(error)))


class Job(Generic[AnyStage]):
    """A plain class, so that Prefect neither searches its arrays for futures nor prints them."""

    def __init__(self, step: AnyStage, keys: Keys, store: Store) -> None:
        self.step, self.key, self.store = step, keys.key[step], store
        self.path = store.path(step.name, self.key)
        self.upstream = {needed: store.path(needed.name, keys.key[needed]) for needed in step.needs}
        upstream_keys = {str(needed.place): keys.key[needed] for needed in step.needs}
        self.provenance = {"stage": step.name, "key": self.key, "inputs": keys.parts[step], "upstream": upstream_keys}

    def __repr__(self) -> str:
        return f"<{self.step.place}>"

    def compute(self) -> bytes | Failure:
        try:
            with one_thread():
                return encode(self.step.run(StoredResults(self.upstream)), self.provenance)
        except Exception as error:
            return Failure.of(error)
