"""The algorithm, from cohort to MSM, as a graph of steps. `txshift.estimate` and the flow both run this."""

import zlib
from dataclasses import dataclass

import numpy as np

from txshift.cohort.assembly import Cohort
from txshift.estimation.data import Columns, Design, Settings
from txshift.estimation.follow_up import Times
from txshift.learners.presets import chosen, formula_of
from txshift.pipeline.digests import digest
from txshift.stages.base import Step, in_order
from txshift.stages.censoring import Censoring
from txshift.stages.cohort import Roster
from txshift.stages.density import Density
from txshift.stages.eif import Augmentation, Eif
from txshift.stages.evidence import Evidence, Panel
from txshift.stages.follow_up import FollowUp
from txshift.stages.learning import Learner
from txshift.stages.msm import Msm
from txshift.stages.outcome import Outcome
from txshift.stages.placebo import Placebo
from txshift.stages.probabilities import Probabilities
from txshift.stages.prognosis import Prognosis
from txshift.stages.roles import Assayed
from txshift.stages.sampling import Sampling
from txshift.stages.targeting import Targeting
from txshift.study.model import Study


def marker_curve(study: Study, cohort: Cohort, name: str, g: Sampling, placebo: Placebo | None) -> Msm:
    marker, W, y = cohort.markers[name], cohort.covariates, cohort.outcome
    design, policy = marker.design, marker.policy
    assayed, y_assayed = Assayed(marker.assay, W.take(design.measured), policy.piles), y.take(design.measured)

    # Q, q and π are fitted on phase two with weights 1/g. None depends on δ.
    Q = Outcome(name, assayed, y_assayed, _learner(study, "outcome"), sampling=g)
    q = Density(name, assayed, _learner(study, "density"), sampling=g)
    p = Probabilities(name, assayed, policy.grid, sampling=g) if policy.grid else None
    pi = None if y.observed.all() else Censoring(name, assayed, y_assayed, _learner(study, "censoring"), sampling=g)

    # Each δ gets its own H and G, then its estimates. No shift is always there, as the contrasts' reference.
    augmented = study.correction == "augmented" and not design.measured[y.candidates].all()
    G = Augmentation(W.beside(design.covariates), _learner(study, "eif")) if augmented else None
    settings = Settings(study.correction, study.fluctuation, study.variance)
    shifts = []
    for delta in sorted({0.0, *marker.deltas}):
        law = p if p and policy.in_whole_steps(delta) else q
        eif = Eif(name, delta, assayed, y, policy, study.truncate, G, sampling=g, outcome=Q, density=law, censoring=pi)
        shifts.append(Targeting(name, delta, y, settings, sampling=g, eif=eif, follow_up=g.follow_up))

    # The curve over δ: intervals, bands, contrasts, efficacy and the working model.
    return Msm(
        name,
        marker.assay,
        policy,
        marker.deltas,
        y.binary,
        list(study.estimators),
        study.msm,
        study.level,
        _seed(study, "msm"),
        sampling=g,
        shifts=shifts,
        placebo=placebo,
    )


@dataclass(frozen=True)
class Graph:
    """The steps that markers share, and the last step of each marker, which leads to all its others."""

    roster: Roster
    shared: list[Step]
    evidence: Evidence
    curves: dict[str, Msm]

    def of_marker(self, name: str) -> list[Step]:
        return [step for step in in_order([self.curves[name]]) if step.place.marker == name]

    @property
    def steps(self) -> list[Step]:
        """The statistical steps, each after all that it needs."""
        return [*self.shared, self.evidence, *(step for name in self.curves for step in self.of_marker(name))]


def build_graph(study: Study, cohort: Cohort) -> Graph:
    by_design: dict[str, list[str]] = {}
    for name, measurement in cohort.measurements.items():
        by_design.setdefault(digest(measurement.design), []).append(name)
    K = _follow_up(study, cohort.times, cohort.covariates) if cohort.times else None
    panels, samplings = [], []
    weighting: dict[str, Sampling] = {}
    for names in by_design.values():
        design = cohort.measurements[names[0]].design
        values = np.column_stack([cohort.measurements[name].assay.values for name in sorted(names)])
        panels.append(Panel(Columns(values, tuple(sorted(names))), design.covariates))
        samplings.append(_sampling(study, cohort, design, K))
        # The tests respect the design even where the curves are asked to ignore it.
        g = _at_random(study, cohort, design, K) if study.correction == "naive" else samplings[-1]
        weighting |= dict.fromkeys(names, g)

    W, y, placebo = cohort.covariates, cohort.outcome, _placebo(study, cohort)
    evidence = Evidence(panels, W, y, study.level, _seed(study, "evidence"), Prognosis(W, y, K), samplings)
    curves = {name: marker_curve(study, cohort, name, weighting[name], placebo) for name in cohort.markers}
    shared = [step for step in in_order([evidence, *curves.values()]) if not step.place.marker and step is not evidence]
    return Graph(Roster(cohort.ids, W, y), shared, evidence, curves)


def _sampling(study: Study, cohort: Cohort, design: Design, K: FollowUp | None) -> Sampling:
    measured, y, V, seed = design.measured, cohort.outcome, design.covariates, _seed(study, "sampling")
    if design.probability is not None:
        return Sampling(measured, y, V, design.probability, study.cross_fit, seed, follow_up=K)
    if measured[y.candidates].all():
        return _at_random(study, cohort, design, K)
    return Sampling(measured, y, V, _learner(study, "sampling"), study.cross_fit, seed, study.truncate, follow_up=K)


def _at_random(study: Study, cohort: Cohort, design: Design, K: FollowUp | None) -> Sampling:
    g = np.full(len(design.measured), design.measured[cohort.outcome.candidates].mean())
    return Sampling(design.measured, cohort.outcome, None, g, study.cross_fit, _seed(study, "sampling"), follow_up=K)


def _follow_up(study: Study, times: Times, W: Columns, of_placebo: bool = False) -> FollowUp:
    return FollowUp(times, W, formula_of(study.learners.censoring), study.truncate, of_placebo)


def _placebo(study: Study, cohort: Cohort) -> Placebo | None:
    if cohort.placebo is None:
        return None
    W, y, times = cohort.placebo
    if times:
        return Placebo(W, y, follow_up=_follow_up(study, times, W, of_placebo=True))
    return Placebo(W, y) if y.observed.all() else Placebo(W, y, _learner(study, "censoring"), study.truncate)


def _learner(study: Study, stage: str) -> Learner:
    entry = chosen(study.learners.preset, stage, getattr(study.learners, stage))
    return Learner(entry, _seed(study, stage), study.cross_fit)


def _seed(study: Study, stage: str) -> int:
    """The marker's name and δ are left out: a renamed marker keeps its numbers, and a curve shares its folds."""
    return zlib.crc32(f"{study.seed} {stage}".encode())
