"""What the study's settings mean for the steps that several parts of the graph build."""

import zlib

from txshift.cohort.arm_outcomes import Arm
from txshift.cohort.record import Cohort
from txshift.estimation.data import Columns, Design, Settings
from txshift.estimation.follow_up import Times
from txshift.estimation.inference import Confidence
from txshift.learners.presets import chosen, formula_of, is_named
from txshift.stages.augmentation import Augmentation
from txshift.stages.follow_up import FollowUp
from txshift.stages.learning import Learner
from txshift.stages.msm import ShiftAxis
from txshift.stages.placebo import Placebo
from txshift.study.model import Study


def learner(study: Study, stage: str) -> Learner:
    entry = chosen(study.learners.preset, stage, getattr(study.learners, stage))
    # A formula or an estimator of the user's own gets the dummies that it was written for.
    pools = study.corrects_small_samples and is_named(stage, entry)
    return Learner(entry=entry, seed=seed(study, stage), cross_fit=study.cross_fit, pools=pools)


def seed(study: Study, stage: str) -> int:
    """The marker's name and δ are left out: a renamed marker keeps its numbers, and a curve shares its folds."""
    return zlib.crc32(f"{study.seed} {stage}".encode())


def confidence(study: Study, stage: str) -> Confidence:
    return Confidence(level=study.level, seed=seed(study, stage))


def augmentation(study: Study, cohort: Cohort, design: Design) -> Augmentation | None:
    """None where G is not wanted, or would be idle since everyone was assayed."""
    if study.correction != "augmented" or design.measured[cohort.outcome.candidates].all():
        return None
    V, G = cohort.covariates.beside(design.covariates), learner(study, "eif")
    return Augmentation(V.unpooled if G.pools else V, G)  # G only adds precision, and a site's few assays add none


def settings(study: Study) -> Settings:
    return Settings(
        correction=study.correction,
        fluctuation=study.fluctuation,
        variance=study.variance,
        small_sample=study.corrects_small_samples,
    )


def shift_axis(cohort: Cohort, name: str) -> ShiftAxis:
    marker, base = cohort.markers[name], cohort.measurements[name].marker.base
    return ShiftAxis(a=marker.assay, policy=marker.policy, deltas=marker.deltas, named=marker.named, base=base)


def follow_up(study: Study, times: Times, W: Columns, of_placebo: bool = False, group: str | None = None) -> FollowUp:
    return FollowUp(
        times=times,
        W=W.beside(times.arms) if times.arms else W,
        formula=formula_of(study.learners.censoring),
        truncate=study.truncate,
        pools=study.corrects_small_samples,
        of_placebo=of_placebo,
        group=group,
    )


def placebo_risk(study: Study, arm: Arm | None, group: str | None = None) -> Placebo | None:
    if arm is None:
        return None
    W, y, times = arm
    if times:
        return Placebo(W=W, y=y, follow_up=follow_up(study, times, W, of_placebo=True, group=group), group=group)
    if y.observed.all():
        return Placebo(W=W, y=y, group=group)
    return Placebo(W=W, y=y, learner=learner(study, "censoring"), truncate=study.truncate, group=group)
