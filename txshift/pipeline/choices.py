"""What the study's settings mean for the steps that several parts of the graph build."""

import zlib

from txshift.cohort.arm_outcomes import Arm
from txshift.estimation.data import Columns
from txshift.estimation.follow_up import Times
from txshift.learners.presets import chosen, formula_of
from txshift.stages.follow_up import FollowUp
from txshift.stages.learning import Learner
from txshift.stages.placebo import Placebo
from txshift.study.model import Study


def learner(study: Study, stage: str) -> Learner:
    entry = chosen(study.learners.preset, stage, getattr(study.learners, stage))
    return Learner(entry, seed(study, stage), study.cross_fit)


def seed(study: Study, stage: str) -> int:
    """The marker's name and δ are left out: a renamed marker keeps its numbers, and a curve shares its folds."""
    return zlib.crc32(f"{study.seed} {stage}".encode())


def follow_up(study: Study, times: Times, W: Columns, of_placebo: bool = False, group: str | None = None) -> FollowUp:
    return FollowUp(times, W, formula_of(study.learners.censoring), study.truncate, of_placebo, group=group)


def placebo_risk(study: Study, arm: Arm | None, group: str | None = None) -> Placebo | None:
    if arm is None:
        return None
    W, y, times = arm
    if times:
        return Placebo(W, y, follow_up=follow_up(study, times, W, of_placebo=True, group=group), group=group)
    if y.observed.all():
        return Placebo(W, y, group=group)
    return Placebo(W, y, learner(study, "censoring"), study.truncate, group=group)
