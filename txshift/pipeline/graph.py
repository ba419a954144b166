"""The algorithm, from cohort to MSM, as a graph of steps. `txshift.estimate` and the flow both run this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from txshift.arrays import Array
from txshift.cohort.measurements import Measurement
from txshift.cohort.record import Cohort
from txshift.cohort.screening import Block
from txshift.estimation.data import Columns, Design, Settings
from txshift.pipeline.choices import follow_up, learner, placebo_risk, seed
from txshift.pipeline.digests import digest
from txshift.pipeline.targets import GroupSteps, MarkerSteps, bridges, levels
from txshift.stages.augmentation import Augmentation
from txshift.stages.base import Stage, Step, in_order
from txshift.stages.bridging import Bridging
from txshift.stages.censoring import Censoring
from txshift.stages.cohort import Roster
from txshift.stages.conventional import Described, Descriptives, Regression
from txshift.stages.density import Density
from txshift.stages.eif import Eif
from txshift.stages.evidence import Evidence, Panel
from txshift.stages.follow_up import FollowUp
from txshift.stages.levels import Levels
from txshift.stages.msm import Msm
from txshift.stages.outcome import Outcome
from txshift.stages.placebo import Placebo
from txshift.stages.probabilities import Probabilities
from txshift.stages.prognosis import Prognosis
from txshift.stages.sampling import Sampling, SamplingFit
from txshift.stages.smooth import Spline
from txshift.stages.targeting import Targeting
from txshift.study.model import Study


def marker_curve(study: Study, cohort: Cohort, name: str, g: Sampling, placebo: Placebo | None) -> MarkerSteps:
    marker, W, y = cohort.markers[name], cohort.covariates, cohort.outcome
    design, policy, assayed, y_assayed = marker.design, marker.policy, marker.assayed, y.take(marker.design.measured)

    # Q, q and π are fitted on phase two with weights 1/g. None depends on δ.
    Q = Outcome(name, assayed, y_assayed, learner(study, "outcome"), sampling=g)
    q = Density(name, assayed, learner(study, "density"), sampling=g)
    p = Probabilities(name, assayed, policy.grid, sampling=g) if policy.grid else None
    pi = None if y.observed.all() else Censoring(name, assayed, y_assayed, learner(study, "censoring"), sampling=g)

    # Each δ gets its own H and G, then its estimates. No shift is always there, as the contrasts' reference.
    augmented = study.correction == "augmented" and not design.measured[y.candidates].all()
    G = Augmentation(W.beside(design.covariates), learner(study, "eif")) if augmented else None
    settings = Settings(study.correction, study.fluctuation, study.variance, guards_contrasts=bool(G and G.is_shrunk))
    eifs, shifts = {}, []
    for delta in marker.every_delta:
        law = p if p and policy.in_whole_steps(delta) else q
        eif = Eif(name, delta, assayed, y, policy, study.truncate, G, sampling=g, outcome=Q, density=law, censoring=pi)
        shifts.append(Targeting(name, delta, y, settings, sampling=g, eif=eif, follow_up=g.follow_up))
        eifs[delta] = eif

    # The curve over δ: intervals, bands, contrasts, efficacy and the working model.
    curve = Msm(
        name,
        marker.assay,
        policy,
        marker.deltas,
        marker.named,
        cohort.measurements[name].marker.base,
        y.binary,
        list(study.estimators),
        study.msm,
        study.level,
        seed(study, "msm"),
        sampling=g,
        shifts=shifts,
        placebo=placebo,
        spline=Spline(name, assayed, y, policy, list(eifs), g, g.follow_up) if "spline" in study.estimators else None,
    )
    return MarkerSteps(curve, eifs)


@dataclass(frozen=True)
class Graph:
    """The last steps, which lead to all the others. The mappings are by marker."""

    roster: Roster
    evidence: Evidence
    group_evidence: list[Evidence]
    descriptives: Descriptives
    regression: Regression
    curves: dict[str, Msm]
    levels: dict[str, Levels]
    bridges: dict[str, list[Bridging]]
    group_curves: dict[str, list[Msm]]
    samplings: dict[str, Sampling]  # by the digest of their design

    def last_of(self, name: str) -> list[Step]:
        return [self.curves[name], self.levels[name], *self.bridges[name], *self.group_curves[name]]

    def of_marker(self, name: str) -> list[Step]:
        return [step for step in in_order(self.last_of(name)) if step.place.marker == name]

    @property
    def over_markers(self) -> list[Step]:
        """The last steps that no one marker owns."""
        return [self.evidence, self.descriptives, self.regression, *self.group_evidence]

    @cached_property
    def shared(self) -> list[Step]:
        """Those and all others that no one marker owns."""
        last = [*self.over_markers, *(step for name in self.curves for step in self.last_of(name))]
        return [step for step in in_order(last) if not step.place.marker]

    @property
    def steps(self) -> list[Step]:
        """The statistical steps, each after all that it needs."""
        return [*self.shared, *(step for name in self.curves for step in self.of_marker(name))]


def build_graph(study: Study, cohort: Cohort, earlier: Graph | None = None) -> Graph:
    """The steps of an `earlier` graph, whose evidence chose this cohort's curves, are kept."""
    W, y, placebo = cohort.covariates, cohort.outcome, placebo_risk(study, cohort.placebo)
    K = earlier.evidence.prognosis.follow_up if earlier else follow_up(study, cohort.times, W) if cohort.times else None
    by_design = dict(earlier.samplings) if earlier else {}

    def sampling(design: Design) -> Sampling:
        return by_design.setdefault(digest(design), _sampling(study, cohort, design, K))

    blocks = _blocks(cohort)
    tested = cohort.screened.blocks or blocks
    panels = [Panel(it.markers, it.design.covariates, it.held) for it in tested]
    samplings: list[Stage[SamplingFit]] = [sampling(it.design) for it in tested]
    evidence = Evidence(panels, W, y, study.level, seed(study, "evidence"), Prognosis(W, y, K), samplings)
    evidence = earlier.evidence if earlier else evidence

    of_blocks = [sampling(it.design) for it in blocks]
    by_marker = {name: g for block, g in zip(blocks, of_blocks, strict=True) for name in block.markers.names}
    designs = list(dict.fromkeys(of_blocks))
    described = [_described(name, it, designs.index(by_marker[name])) for name, it in cohort.measurements.items()]

    # The tests respect the design even where the curves are asked to ignore it.
    weights = {g: _at_random(study, cohort, g.measured, K) if study.correction == "naive" else g for g in designs}
    markers = {name: marker_curve(study, cohort, name, weights[by_marker[name]], placebo) for name in cohort.markers}

    groups = [GroupSteps(study, label, group) for label, group in cohort.subgroups.items()]
    return Graph(
        earlier.roster if earlier else Roster(cohort.ids, W, y),
        evidence,
        group_evidence=[step for it in groups if (step := it.evidence(evidence, blocks, of_blocks))],
        descriptives=Descriptives(described, y, study.level, designs),
        regression=Regression(described, W, y, cohort.times, study.level, designs),
        levels={name: levels(study, cohort, steps) for name, steps in markers.items()},
        curves={name: steps.curve for name, steps in markers.items()},
        bridges={name: bridges(study, cohort, steps) for name, steps in markers.items()},
        group_curves={
            name: [it.curve(steps) for it in groups if name not in it.group.unshifted]
            for name, steps in markers.items()
        },
        samplings=by_design,
    )


def _described(name: str, marker: Measurement, design: int) -> Described:
    held = marker.held.columns if marker.held else None
    return Described(name, marker.assay, marker.marker.base, marker.floor, held, marker.design.recorded_weights, design)


def _blocks(cohort: Cohort) -> list[Block]:
    """The measured markers that share a design and what they hold fixed."""
    alike: dict[str, list[str]] = {}
    for name, it in cohort.measurements.items():
        alike.setdefault(digest([it.design, it.held and it.held.columns]), []).append(name)
    blocks = []
    for names in map(sorted, alike.values()):
        first, values = cohort.measurements[names[0]], [cohort.measurements[name].assay.values for name in names]
        held = first.held.columns if first.held else None
        blocks.append(Block(Columns(np.column_stack(values), tuple(names)), first.design, held))
    return blocks


def _sampling(study: Study, cohort: Cohort, design: Design, K: FollowUp | None) -> Sampling:
    measured, y, V, own_seed = design.measured, cohort.outcome, design.covariates, seed(study, "sampling")
    if design.probability is not None:
        return Sampling(measured, y, V, design.probability, study.cross_fit, own_seed, follow_up=K)
    if measured[y.candidates].all():
        return _at_random(study, cohort, measured, K)
    return Sampling(measured, y, V, learner(study, "sampling"), study.cross_fit, own_seed, study.truncate, follow_up=K)


def _at_random(study: Study, cohort: Cohort, measured: Array, K: FollowUp | None) -> Sampling:
    g = np.full(len(measured), measured[cohort.outcome.candidates].mean())
    return Sampling(measured, cohort.outcome, None, g, study.cross_fit, seed(study, "sampling"), follow_up=K)
