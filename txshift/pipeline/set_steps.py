"""The steps of the study's `marker_sets`. They share g, K and μ with the markers, and refit none of those."""

from dataclasses import dataclass, field

import numpy as np

from txshift.cohort.record import Cohort
from txshift.learners.presets import is_formula
from txshift.pipeline.choices import confidence, learner, seed
from txshift.pipeline.cohort_steps import CohortSteps
from txshift.stages.base import Step
from txshift.stages.conventional import Conventional
from txshift.stages.evidence import Panel
from txshift.stages.joint import Joint
from txshift.stages.prediction import FEWEST_CASES, Baseline, SetPrediction
from txshift.study.model import Study


@dataclass(frozen=True)
class SetSteps:
    joint: list[Joint] = field(default_factory=list)
    predictions: list[SetPrediction] = field(default_factory=list)

    @property
    def last(self) -> list[Step]:
        return [*self.joint, *self.predictions]


def set_steps(study: Study, cohort: Cohort, whole: CohortSteps, model: Conventional) -> SetSteps:
    y, entry, steps = cohort.outcome, study.learners.outcome, SetSteps()
    # A formula is written for one marker.
    own = None if entry is None or _has_a_formula(entry) else learner(study, "outcome")
    baseline = Baseline(
        W=cohort.covariates, y=y, learner=own, seed=seed(study, "prediction"), level=study.level, follow_up=whole.K
    )
    for name, marker_set in cohort.sets.items():
        if marker_set.block is None:
            continue
        markers, design, held = marker_set.block
        g = whole.samplings.of(design)
        steps.joint.append(
            Joint(
                panel=Panel(markers, design.covariates, held),
                recorded=design.recorded_weights,
                model=model,
                confidence=confidence(study, "evidence"),
                prognosis=whole.evidence.prognosis,
                sampling=g,
                group=name,
            )
        )
        if np.sum(design.measured & (y.values == 1 if y.binary else y.observed)) >= FEWEST_CASES:
            steps.predictions.append(SetPrediction(markers=markers, baseline=baseline, sampling=g, group=name))
    return steps


def _has_a_formula(entry: object) -> bool:
    members = entry.get("super", []) if isinstance(entry, dict) else []
    return is_formula(entry) or any(map(_has_a_formula, members.values() if isinstance(members, dict) else members))
