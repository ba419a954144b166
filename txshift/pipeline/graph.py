"""The algorithm, from cohort to MSM, as a graph of steps. `txshift.estimate` and the flow both run this."""

import zlib
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from txshift.cohort.assembly import Cohort
from txshift.estimation.data import Design, Settings
from txshift.learners.presets import chosen
from txshift.pipeline.keys import digest
from txshift.pipeline.step import Step
from txshift.study.model import Study


def marker_steps(study: Study, cohort: Cohort, name: str, sampling: Step, placebo: dict[str, Step]) -> list[Step]:
    marker, learner = cohort.markers[name], partial(_learner, study)
    design, policy, a = marker.design, marker.policy, marker.assay
    W, y = cohort.covariates, cohort.outcome
    W2, y2 = W.take(design.measured), y.take(design.measured)
    weighted = {"sampling": sampling}
    on_marker: dict[str, Any] = {"a": a, "W": W2, "piles": policy.piles}

    # Q, q and π are fitted on phase two with weights 1/g. None depends on δ.
    fits = {
        "outcome": Step("outcome", name, None, weighted, **on_marker, y=y2, **learner("outcome")),
        "density": Step("density", name, None, weighted, **on_marker, **learner("density")),
    }
    if not y.observed.all():
        fits["censoring"] = Step("censoring", name, None, weighted, **on_marker, y=y2, **learner("censoring"))

    # Each δ gets its own H and G, then its estimates. No shift is always there, as the contrasts' reference.
    augmented = study.correction == "augmented" and not design.measured.all()
    regress = {"V": W.beside(design.covariates), **learner("eif")} if augmented else {}
    settings = Settings(study.correction, study.fluctuation, study.variance)
    shifted, targeted = [], {}
    for at, delta in enumerate(sorted({0.0, *marker.shift.deltas})):
        shift = {"policy": policy, "shift": delta, "truncate": study.truncate}
        shifted.append(Step("eif", name, delta, weighted | fits, a=a, W=W2, y=y, **shift, **regress))
        targeted[f"at{at}"] = Step("targeting", name, delta, weighted | {"eif": shifted[-1]}, y=y, settings=settings)

    # The curve over δ: intervals, bands, contrasts, efficacy and the working model.
    inference = {"estimators": study.estimators, "model": study.msm, "level": study.level, "seed": _seed(study, "msm")}
    curve = {"a": a, "policy": policy, "deltas": marker.shift.deltas, "binary": y.binary}
    msm = Step("msm", name, None, weighted | targeted | placebo, **curve, **inference)
    return [*fits.values(), *shifted, *targeted.values(), msm]


@dataclass(frozen=True)
class Graph:
    """The steps that markers share, then each marker's own. A step comes after all it needs."""

    shared: list[Step]
    by_marker: dict[str, list[Step]]

    @property
    def steps(self) -> list[Step]:
        return [*self.shared, *(step for steps in self.by_marker.values() for step in steps)]


def build_graph(study: Study, cohort: Cohort) -> Graph:
    placebo = {}
    if cohort.placebo:
        W, y = cohort.placebo
        adjustment = {} if y.observed.all() else {"truncate": study.truncate, **_learner(study, "censoring")}
        placebo["placebo"] = Step("placebo", None, None, {}, W=W, y=y, **adjustment)
    designs: dict[str, Step] = {}
    by_marker = {}
    for name, marker in cohort.markers.items():
        step = _sampling_step(study, cohort, marker.design)
        by_marker[name] = marker_steps(study, cohort, name, designs.setdefault(digest(step.inputs), step), placebo)
    return Graph([*designs.values(), *placebo.values()], by_marker)


def _sampling_step(study: Study, cohort: Cohort, design: Design) -> Step:
    source: dict[str, Any]
    if study.correction == "naive" or (design.probability is None and design.measured.all()):
        # As if phase two were a simple random sample.
        source = {"known": np.full(len(design.measured), design.measured.mean())}
    elif design.probability is None:
        source = {"V": design.covariates, "truncate": study.truncate, **_learner(study, "sampling")}
    else:
        source = {"known": design.probability, "V": design.covariates}
    common = {
        "measured": design.measured,
        "y": cohort.outcome,
        "n_folds": study.cross_fit,
        "seed": _seed(study, "sampling"),
    }
    return Step("sampling", None, None, {}, **common | source)


def _learner(study: Study, stage: str) -> dict[str, Any]:
    entry = chosen(study.learners.preset, stage, getattr(study.learners, stage))
    return {"learner": entry, "seed": _seed(study, stage)}


def _seed(study: Study, stage: str) -> int:
    """The marker's name and δ are left out: a renamed marker keeps its numbers, and a curve shares its folds."""
    return zlib.crc32(f"{study.seed} {stage}".encode())
