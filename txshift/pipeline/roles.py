"""What each stage's learner sees: its columns, their names in a formula, and its kind of response."""

from txshift.estimation.data import Assay, Columns, Response
from txshift.learners.catalog import Role


def on_phase_one(stage: str, V: Columns, y: Response) -> tuple[Columns, Role]:
    """For g and G: the outcome, never penalised, then the covariates."""
    known = y.as_columns()
    X = known.beside(V)
    aliases = dict.fromkeys(("Y", "outcome"), y.name)
    return X, Role(stage, stage == "sampling", X.names, aliases, range(len(known.names)))


def on_marker(stage: str, a: Assay, W: Columns, binary: bool) -> tuple[Columns, Role]:
    """For Q and π: the marker, then the covariates."""
    X = a.as_columns().beside(W)
    return X, Role(stage, binary, X.names, dict.fromkeys(("A", "marker"), a.name))
