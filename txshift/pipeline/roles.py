"""What each stage's learner sees: its columns, their names in a formula, and its kind of response."""

import numpy as np

from txshift.estimation.data import Assay, Columns, Response
from txshift.estimation.policy import Piles
from txshift.learners.catalog import Role


def on_phase_one(stage: str, V: Columns, y: Response) -> tuple[Columns, Role]:
    """For g and G: the outcome, never penalised, then the covariates."""
    known = y.as_columns()
    X = known.beside(V)
    aliases = dict.fromkeys(("Y", "outcome"), y.name)
    return X, Role(stage, stage == "sampling", X.names, aliases, range(len(known.names)))


def on_marker(stage: str, a: Assay, W: Columns, piles: Piles, binary: bool) -> tuple[Columns, Role]:
    """For Q and π."""
    X = marker_columns(a, W, piles)
    return X, Role(stage, binary, X.names, dict.fromkeys(("A", "marker"), a.name))


def marker_columns(a: Assay, W: Columns, piles: Piles) -> Columns:
    """The marker, the covariates, and an indicator for each pile: non-responders' risk need not join the curve."""
    X = a.as_columns().beside(W)
    for name, edge, piled in (
        ("floor", piles.low, a.values <= piles.low),
        ("ceiling", piles.high, a.values >= piles.high),
    ):
        if np.isfinite(edge):
            X = X.beside(Columns(1.0 * piled[:, None], (f"{a.name}_at_{name}",)))
    return X
