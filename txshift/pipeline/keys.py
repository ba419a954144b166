"""A step's key covers its inputs, its upstream keys, and the code and libraries that compute it."""

import dataclasses
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from txshift.estimation.data import Assay, Columns, Response
from txshift.pipeline.learner_code import import_paths, source_files
from txshift.pipeline.step import Step

PACKAGE = Path(__file__).parent.parent
LEARNING = (
    "arrays.py",
    "learners/*.py",
    "estimation/crossfit.py",
    "estimation/data.py",
    "estimation/policy.py",
    "estimation/support.py",
    "pipeline/fits.py",
    "pipeline/roles.py",
)
ESTIMATING = ("arrays.py", "estimation/*.py")
SIMULATING = (
    "reading/*.py",
    "cohort/*.py",
    "study/*.py",
    "pipeline/preparation.py",
    "pipeline/graph.py",
    "pipeline/shifts.py",
    "pipeline/curves.py",
    "results/tables.py",
    "simulation/designs.py",
    "simulation/scenario.py",
    "simulation/replicates.py",
    "simulation/truth.py",
)
FITTING_LIBRARIES = ("numpy", "scipy", "scikit-learn", "numba", "formulaic", "skops")
CODE = {
    "cohort": (("pipeline/curves.py",), ()),
    "eif": ((*LEARNING, *ESTIMATING, "pipeline/shifts.py"), FITTING_LIBRARIES),
    "targeting": ((*ESTIMATING, "pipeline/shifts.py"), ("numpy", "scipy")),
    "msm": ((*ESTIMATING, "pipeline/curves.py"), ("numpy",)),
    "report": (("report/figures.py", "report/words.py", "estimation/msm.py"), ("matplotlib",)),
    "simulation": ((*LEARNING, *ESTIMATING, *SIMULATING), FITTING_LIBRARIES),
}
library_version = cache(metadata.version)


def digest(value: Any) -> str:
    hasher = hashlib.sha256()
    for chunk in _chunks(value):
        hasher.update(b"%d:" % len(chunk) + chunk)
    return hasher.hexdigest()[:32]


def _chunks(value: Any) -> Iterator[bytes]:
    if isinstance(value, str):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}".encode()
        # Every NaN and both zeros get one bit pattern.
        yield (np.where(np.isnan(value), np.nan, value + 0.0) if value.dtype.kind == "f" else value).tobytes()
    elif isinstance(value, BaseModel):
        yield from _chunks(value.model_dump())
    elif dataclasses.is_dataclass(value):
        yield from _chunks(vars(value))
    elif isinstance(value, dict | list | tuple | np.ndarray):
        yield b"%d items" % len(value)
        for item in value.items() if isinstance(value, dict) else value:
            yield from _chunks(item)
    else:
        yield value if isinstance(value, bytes) else repr(value).encode()


@cache
def _code_digest(stage: str) -> str:
    patterns, libraries = CODE.get(stage, (LEARNING, FITTING_LIBRARIES))
    return digest([list(map(_source_digest, patterns)), list(map(library_version, libraries))])


@cache
def _source_digest(pattern: str) -> str:
    return digest([file.read_bytes() for file in sorted(PACKAGE.glob(pattern))])


@cache
def _package_digest(name: str) -> str:
    return digest([file.read_bytes() for file in source_files(name)])


def _named_parts(name: str, value: Any) -> dict[str, Any]:
    """An input in parts that a user would recognise, so that a change can be traced to its column or key."""
    if isinstance(value, Columns):
        names = np.array(value.names)
        return {f"values of {column}": value.values[:, names == column] for column in dict.fromkeys(value.names)}
    if isinstance(value, Assay | Response):
        return {f"values of {value.name}": value}
    if dataclasses.is_dataclass(value):
        return dict(vars(value))
    if name == "learner":
        return {name: value, "learner's code": [_package_digest(path.split(".")[0]) for path in import_paths(value)]}
    return {
        {"measured": "who was assayed", "known": "sampling probabilities", "n_folds": "cross_fit"}.get(
            name, name
        ): value
    }


class Keys:
    """The keys of steps, and the digest of each thing behind a key."""

    def __init__(self, steps: Iterable[Step] = ()) -> None:
        self.key: dict[Step, str] = {}
        self.parts: dict[Step, dict[str, str]] = {}
        self._seen: dict[tuple[str, int], dict[str, str]] = {}
        for step in steps:
            self.add(step)

    def add(self, step: Step) -> None:
        by_input = {name: self._digests(name, value) for name, value in step.inputs.items()}
        parts = {"code or library versions": _code_digest(step.stage)}
        for digests in by_input.values():
            parts |= digests
        self.parts[step] = parts
        self.key[step] = digest([step.stage, parts, by_input, {name: self.key[it] for name, it in step.needs.items()}])

    def _digests(self, name: str, value: Any) -> dict[str, str]:
        # Steps share their arrays, and keep them alive, so each is hashed once.
        if (name, id(value)) not in self._seen:
            self._seen[name, id(value)] = {part: digest(it) for part, it in _named_parts(name, value).items()}
        return self._seen[name, id(value)]
