"""A scenario: a design with the user's changes, and the ways in which each of its trials is analysed."""

from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field, ValidationError, field_validator
from scipy.optimize import brentq
from scipy.special import expit

from txshift.errors import StudyError, suggestion
from txshift.settings import Section
from txshift.simulation.designs import DESIGNS
from txshift.simulation.process import DataProcess
from txshift.simulation.truth import population
from txshift.study.loading import validate_study
from txshift.study.model import Study

AS_IN_THE_PAPER = {"variance": "empirical", "fluctuation": "covariate", "truncate": False}
RIGHT_G = "~ Y * W1 * W2 * W3"
WRONG = {"sampling": "~ W1", "eif": "~ 1", "outcome": "~ W1", "density": "~ W1"}


def _with_wrong(*stages: str) -> dict[str, Any]:
    return {
        "learners": {"preset": "parametric", "eif": RIGHT_G, **{stage: WRONG[stage] for stage in stages}},
        "truncate": False,
    }


COMPARISONS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {
        **{
            f"{correction}, {g}": {
                "correction": correction,
                "learners": {"preset": "parametric", "sampling": g},
                **AS_IN_THE_PAPER,
            }
            for g in ("glm", "hal")
            for correction in ("augmented", "reweighted")
        },
        "naive": {"correction": "naive", "learners": "parametric", **AS_IN_THE_PAPER},
    },
    "robustness": {
        "G and Q right": _with_wrong("sampling", "density"),
        "G and q right": _with_wrong("sampling", "outcome"),
        "g and Q right": _with_wrong("eif", "density"),
        "g and q right": _with_wrong("eif", "outcome"),
        "Q and q wrong": _with_wrong("outcome", "density"),
        "g and G wrong": _with_wrong("sampling", "eif"),
    },
    "defaults": {
        "default": {},
        "empirical variance": {"variance": "empirical"},
        "cross-fitted": {"cross_fit": 5},
        "parametric": {"learners": "parametric"},
        "HAL with steps": {"learners": {"preset": "paper", "outcome": "hal"}},
    },
    "correction": {"augmented": {}, "reweighted": {"correction": "reweighted"}},
    "idle": {"default": {}, "without idle covariates": {"covariates": ["age", "risk", "group"], "categorical": []}},
    "adjust": {"adjusted": {}, "alone": {"markers": ["A"]}},
    "dropout": {"default": {}, "completers only": {"include": {"followed": 1}}},
}
Share = Annotated[float, Field(gt=0, lt=1)]


class Options(Section):
    """The flags of `txshift simulate`."""

    design: str
    n: list[Annotated[int, Field(ge=50, le=1_000_000)]] | None = None
    deltas: list[float] | None = None
    event_rate: Share | None = None
    sampling_fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    effect: float | None = None
    learners: str | None = None
    cross_fit: int | None = None
    variance: str | None = None
    compare: str | None = None
    tests_only: bool = False
    seed: Annotated[int, Field(ge=0)] = 1


class Scenario(Options):
    @field_validator("design")
    @classmethod
    def _known(cls, design: str) -> str:
        if design not in DESIGNS:
            raise ValueError(
                f"there is no design {design!r}.{suggestion(design, DESIGNS)} "
                f"Give a study file, or one of {', '.join(DESIGNS)}."
            )
        return design

    @property
    def sizes(self) -> list[int]:
        return sorted(set(self.n or [DESIGNS[self.design].n]))

    def at(self, n: int) -> "Scenario":
        return self.model_copy(update={"n": [n]})

    @property
    def process(self) -> DataProcess:
        return _adjusted(self.design, self.effect, self.event_rate, self.sampling_fraction)

    def studies(self) -> dict[str, Study]:
        """The study of each variant."""
        design = DESIGNS[self.design]
        common = {
            "outcome": {"column": "Y", "type": "binary"},
            "covariates": [it for it in design.covariates(np.random.default_rng(0), 1) if it not in design.assayed_too],
            "markers": ["A", *(f"A{at + 2}" for at in range(design.null_markers))],
            **design.study,
            "shift": self._shift(design),
            **{"learners": self.learners, "cross_fit": self.cross_fit, "variance": self.variance},
        }
        variants = COMPARISONS[self.compare] if self.compare else {self.learners or "default": {}}
        return {name: validate_study(common | changes, "txshift simulate") for name, changes in variants.items()}

    def _shift(self, design: DataProcess) -> dict[str, Any]:
        own = design.study.get("shift", {})
        if "fold_changes" not in own:
            return {"deltas": self.deltas or design.deltas, **own}
        return own | ({"fold_changes": [2**delta for delta in self.deltas]} if self.deltas else {})


AnyOptions = TypeVar("AnyOptions", bound=Options)


def validated(kind: type[AnyOptions], settings: dict[str, Any]) -> AnyOptions:
    try:
        return kind.model_validate(settings)
    except ValidationError as error:
        problem = error.errors()[0]
        raise StudyError(
            f"--{str(problem['loc'][0]).replace('_', '-')}: {problem['msg'].removeprefix('Value error, ')}"
        ) from None


def make_scenario(settings: dict[str, Any]) -> Scenario:
    scenario = validated(Scenario, settings)
    if scenario.compare == "robustness" and DESIGNS[scenario.design].covariates is not DESIGNS["sim1"].covariates:
        raise StudyError(
            "--compare robustness has formulas for the covariates of the designs robustness and sim1 only."
        )
    if scenario.compare == "idle" and scenario.design != "idle":
        raise StudyError("--compare idle needs the design idle.")
    scenario.studies()
    return scenario


@lru_cache
def _adjusted(
    name: str, effect: float | None, event_rate: float | None, sampling_fraction: float | None
) -> DataProcess:
    design = DESIGNS[name]
    if effect is not None:
        design = replace(design, effect=lambda a, W: effect * a)
    if sampling_fraction is not None:
        design = replace(design, sampling=lambda y, W: np.maximum(y, sampling_fraction))
    if event_rate is None:
        return design
    W, a, mass = population(design, 2**11)
    logits, baseline = design.baseline(W) + design.effect(a, W), design.baseline
    offset = brentq(lambda by: np.sum(mass * expit(logits + by)) - event_rate, -60, 60)
    return replace(design, baseline=lambda W: baseline(W) + offset)
