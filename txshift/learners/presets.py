"""The learners that have names, and the presets made of them. Importing this loads no scikit-learn."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

FactorLevels = Mapping[str, Sequence[str | float]]  # each factor's reference level, then one for each of its dummies

STAGES = ("sampling", "outcome", "density", "eif", "censoring")
QUOTED = "|".join(f"{mark}[^{mark}]*{mark}" for mark in "'\"`")

PRESETS = {
    "default": {
        "sampling": "smooth",
        "outcome": "ensemble",
        "density": "ensemble",
        "eif": "shrunk",
        "censoring": "smooth",
    },
    "paper": {"sampling": "hal", "outcome": "super", "density": "hal", "eif": "hal", "censoring": "hal"},
    "parametric": {"sampling": "glm", "outcome": "glm", "density": "normal", "eif": "glm", "censoring": "glm"},
}

REGRESSIONS = {
    "glm": "a main-terms generalised linear model",
    "hal": "the highly adaptive lasso (steps, two-way interactions)",
    "smooth": "the highly adaptive lasso (hinges, two-way interactions) around unpenalised main terms",
    "ensemble": "a super learner over a GLM with normal priors and the highly adaptive lasso (hinges)",
    "super": "a super learner over penalised GLMs, trees, splines, a perceptron and the highly adaptive lasso",
}
FOR_G = {"shrunk": "ridge regressions within each outcome class, shrunk to its mean by cross-validation"}
DENSITIES = {
    "normal": "a normal linear model",
    "glm": "a normal linear model",
    "kernel": "a linear model with kernel-smoothed residuals",
    "hal": "the pooled-hazard highly adaptive lasso (hinges, two-way interactions)",
    "ensemble": "a cross-validated ensemble of location-scale densities",
}


@dataclass(frozen=True)
class LearnerRole:
    """What a stage asks of its learner."""

    stage: str
    binary: bool = False
    columns: Sequence[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    unpenalized: Sequence[int] = ()
    support: tuple[float, float] | None = None  # the values that a density must reach
    levels: FactorLevels = field(default_factory=dict)


def names_for(stage: str) -> dict[str, str]:
    return {"density": DENSITIES, "eif": REGRESSIONS | FOR_G}.get(stage, REGRESSIONS)


def is_named(stage: str, entry: Any) -> bool:
    return isinstance(entry, str) and entry in names_for(stage)


def unquoted(text: str) -> str:
    return re.sub(QUOTED, "", text)


def is_formula(entry: Any) -> bool:
    """A manifest holds an estimator as its repr, where any "~" is in quotes."""
    return "formula" in entry if isinstance(entry, dict) else isinstance(entry, str) and "~" in unquoted(entry)


def formula_of(entry: Any) -> str | None:
    if not is_formula(entry):
        return None
    return str(entry["formula"] if isinstance(entry, dict) else entry)


def chosen(preset: str, stage: str, entry: Any) -> Any:
    """A stage's own entry, or else its preset's."""
    return PRESETS[preset][stage] if entry is None else entry


def shifts_use_the_law(small_sample: bool, density: Any) -> bool:
    """Whether H comes from the marker's law, and not from a `density` learner."""
    return small_sample and (density is None or (isinstance(density, str) and density == "ensemble"))


def describe(stage: str, entry: Any) -> str:
    """A learner in words, for the methods paragraph."""
    if is_named(stage, entry):
        return names_for(stage)[entry]
    if isinstance(entry, dict) and "super" in entry:
        return f"a cross-validated ensemble of {len(entry['super'])} learners"
    text = str(entry.get("formula") or entry.get("estimator") if isinstance(entry, dict) else entry)
    return f"a generalised linear model ({text})" if is_formula(entry) else text
