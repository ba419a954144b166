"""The steps of the study's `marker_sets`. They share g, K and μ with the markers, and refit none of those."""

from collections.abc import Iterator

import numpy as np

from txshift.estimands.evidence.steps import Panel
from txshift.estimands.sets.joint import Joint
from txshift.estimands.sets.prediction import FEWEST_CASES_TO_PREDICT, Baseline, SetPrediction
from txshift.learners.presets import is_formula
from txshift.stages.base import Step
from txshift.stages.choices import confidence, learner, seed
from txshift.stages.graph import Graph


def set_steps(graph: Graph) -> Iterator[Step]:
    study, sample, entry = graph.study, graph.cohort.vaccine, graph.study.learners.outcome
    # A formula is written for one marker.
    own = None if entry is None or _has_a_formula(entry) else learner(study, "outcome")
    K, folds_seed = graph.arm.follow_up, seed(study, "prediction")
    baseline = Baseline(sample=sample, learner=own, seed=folds_seed, level=study.level, follow_up=K)
    informative = sample.outcome.cases if sample.outcome.binary else sample.outcome.observed
    for name, marker_set in graph.cohort.sets.items():
        if marker_set.block is None:
            continue
        markers, design, held = marker_set.block
        g = graph.arm.samplings.of(design)
        yield Joint(
            panel=Panel(markers, design.covariates, held),
            recorded=design.recorded_weights,
            confidence=confidence(study, "evidence"),
            prognosis=graph.arm.prognosis,
            sampling=g,
            group=name,
        )
        if np.sum(design.measured & informative) >= FEWEST_CASES_TO_PREDICT:
            yield SetPrediction(markers=markers, baseline=baseline, sampling=g, group=name)


def _has_a_formula(entry: object) -> bool:
    members = entry.get("super", []) if isinstance(entry, dict) else []
    return is_formula(entry) or any(map(_has_a_formula, members.values() if isinstance(members, dict) else members))
