"""What each stage's learner sees: its columns, their names in a formula, and its kind of response."""

from txshift.arrays import Array
from txshift.estimation.data import Assayed, Columns, Response
from txshift.learners.presets import Role


def on_phase_one(stage: str, V: Columns, y: Response) -> tuple[Array, Role]:
    """For g and G: the outcome, never penalised, then the covariates."""
    known = y.as_columns()
    X = known.beside(V)
    aliases = dict.fromkeys(("Y", "outcome"), y.name)
    return X.values, Role(
        stage=stage,
        binary=stage == "sampling",
        columns=X.names,
        aliases=aliases,
        unpenalized=range(len(known.names)),
        levels=X.levels,
    )


def on_marker(stage: str, assayed: Assayed, binary: bool) -> tuple[Array, Role]:
    """For Q and π."""
    X = assayed.columns
    return X.values, Role(stage, binary, X.names, dict.fromkeys(("A", "marker"), assayed.a.name), levels=X.levels)


def for_density(assayed: Assayed) -> tuple[Array, Role]:
    """For q. Each fold's density must reach the values that it holds out."""
    spread = assayed.a.values[assayed.piles.between(assayed.a.values)]
    support = float(spread.min()), float(spread.max())
    return assayed.W.values, Role("density", columns=assayed.W.names, support=support, levels=assayed.W.levels)
