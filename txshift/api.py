"""The Python interface."""

from os import PathLike
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from txshift.errors import StudyError, listing
from txshift.pipeline.local import run_graph
from txshift.pipeline.preparation import prepare_frame
from txshift.result import Result
from txshift.results.record import make_record
from txshift.results.stored import read_record
from txshift.results.tables import Absence
from txshift.study.loading import validate_study


@runtime_checkable
class ArrowTable(Protocol):
    """A table of pyarrow or polars, or any other that offers Arrow's interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def estimate(frame: pd.DataFrame | ArrowTable, *, workers: int = 1, **study: Any) -> Result:
    """Analyse `frame`, a pandas, pyarrow or polars table with one row per participant, in this process.

    The keywords are the keys of a study file, less `data`; `outcome`, `markers` and `covariates` are required.
    The numbers equal those of `txshift run`. `workers` threads share the markers.

    Raises StudyError, before any fit, for a wrong study or unusable data.
    """
    if not isinstance(frame, pd.DataFrame | ArrowTable) or "data" in study:
        raise StudyError(
            "txshift.estimate takes one pandas DataFrame, or a pyarrow or polars table. "
            "For data files, use a study file and `txshift run`."
        )
    if not isinstance(workers, int) or workers < 1:
        raise StudyError(f"txshift.estimate: workers must be at least 1, not {workers!r}.")
    analysis = prepare_frame(frame, validate_study(study, "txshift.estimate"))
    read, skipped = run_graph(analysis.graph, workers)
    evidence = read(analysis.graph.evidence)
    if len(skipped) == len(analysis.cohort.markers) and (skipped or not evidence.columns):
        reasons = listing(f"{name} ({why})" for name, why in (skipped or evidence.untested).items())
        raise StudyError(f"No marker can be analysed: {reasons}.")
    absent = {name: Absence("skipped", why) for name, why in skipped.items()}
    return Result(**vars(make_record(analysis, read, absent)))


def load(out: str | PathLike[str]) -> Result:
    """The result that `txshift run` or `Result.save` wrote to the folder `out`."""
    return Result(**vars(read_record(Path(out).absolute())))
