"""A step of the analysis, and what it yields."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from txshift.arrays import Array

# Each stage's function, imported only when it has to run: a cached run loads neither scikit-learn nor matplotlib.
STAGE_MODULES = {
    "cohort": "txshift.pipeline.curves",
    "sampling": "txshift.pipeline.fits",
    "outcome": "txshift.pipeline.fits",
    "density": "txshift.pipeline.fits",
    "censoring": "txshift.pipeline.fits",
    "placebo": "txshift.pipeline.fits",
    "eif": "txshift.pipeline.shifts",
    "targeting": "txshift.pipeline.shifts",
    "msm": "txshift.pipeline.curves",
    "report": "txshift.report.figures",
    "simulation": "txshift.simulation.replicates",
}


@dataclass
class Output:
    """A table, a summary in JSON values, and perhaps a model. The summary holds no participant's id or value."""

    columns: dict[str, Array]
    summary: dict[str, Any] = field(default_factory=dict)
    model: Any = None


class Step:
    """One stage for one marker and δ. It is a pure function of `inputs` and of the outputs of `needs`.

    A plain class, not a dataclass, so that Prefect does not search its arrays for futures or print them.
    """

    def __init__(
        self, stage: str, marker: str | None, delta: float | None, needs: dict[str, "Step"], **inputs: Any
    ) -> None:
        self.stage, self.marker, self.delta, self.needs, self.inputs = stage, marker, delta, needs, inputs

    @property
    def label(self) -> str:
        parts = [self.stage, self.marker, None if self.delta is None else f"δ={self.delta:g}"]
        return " ".join(part for part in parts if part is not None)

    def __repr__(self) -> str:
        return f"<{self.label}>"

    def run(self, upstream: dict[str, Output]) -> Output:
        function = getattr(import_module(STAGE_MODULES[self.stage]), f"{self.stage}_stage")
        return function(**self.inputs, **upstream)
