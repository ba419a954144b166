"""What each stage's learner sees: its columns, their names in a formula, and its kind of response."""

from txshift.arrays import Array
from txshift.estimation.data import Assayed
from txshift.estimation.sample import Sample
from txshift.learners.presets import LearnerRole


def on_phase_one(stage: str, sample: Sample) -> tuple[Array, LearnerRole]:
    """The columns and role for g or G: the outcome, never penalised, then the sample's covariates."""
    known = sample.outcome_columns()
    X = known.beside(sample.covariates)
    aliases = dict.fromkeys(("Y", "outcome"), sample.outcome.name)
    return X.values, LearnerRole(
        stage=stage,
        binary=stage == "sampling",
        columns=X.names,
        aliases=aliases,
        unpenalized=range(len(known.names)),
        levels=X.levels,
    )


def on_marker(stage: str, assayed: Assayed, binary: bool) -> tuple[Array, LearnerRole]:
    """The columns and role for Q or π."""
    X = assayed.columns
    return X.values, LearnerRole(
        stage, binary, X.names, dict.fromkeys(("A", "marker"), assayed.a.name), levels=X.levels
    )


def for_density(assayed: Assayed) -> tuple[Array, LearnerRole]:
    """The columns and role for q. Each fold's density must reach the values that it holds out."""
    spread = assayed.a.values[assayed.piles.between(assayed.a.values)]
    support = float(spread.min()), float(spread.max())
    return assayed.W.values, LearnerRole("density", columns=assayed.W.names, support=support, levels=assayed.W.levels)
