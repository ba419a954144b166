"""The algorithm, from cohort to MSM, as a graph of steps. `txshift.estimate` and the flow both run this."""

from dataclasses import dataclass
from functools import cached_property

from txshift.cohort.measurements import Measurement
from txshift.cohort.record import Cohort
from txshift.cohort.screening import Block
from txshift.learners.pooling import pooled_factors
from txshift.learners.presets import shifts_use_the_law
from txshift.pipeline.choices import augmentation, confidence, learner, placebo_risk, settings, shift_axis
from txshift.pipeline.cohort_steps import CohortSteps
from txshift.pipeline.set_steps import SetSteps, set_steps
from txshift.pipeline.targets import GroupSteps, MarkerSteps, bridge_ranges, bridges, levels, mediations, ranges
from txshift.stages.base import Step, in_order
from txshift.stages.bridging import Bridging
from txshift.stages.censoring import Censoring
from txshift.stages.cohort import Roster
from txshift.stages.conservative import Conservative
from txshift.stages.conventional import Conventional, Described, Descriptives, Regression
from txshift.stages.density import Density
from txshift.stages.eif import Eif, Fits
from txshift.stages.evidence import Evidence
from txshift.stages.law import Law
from txshift.stages.levels import Levels
from txshift.stages.mediation import Mediation
from txshift.stages.msm import Msm
from txshift.stages.outcome import Outcome
from txshift.stages.placebo import Placebo, PlaceboPrognosis
from txshift.stages.pooling import Pooling
from txshift.stages.probabilities import Probabilities
from txshift.stages.prognosis import Prognosis
from txshift.stages.ranges import BridgeRange, Ranges
from txshift.stages.sampling import Sampling
from txshift.stages.smooth import Spline
from txshift.stages.targeting import Targeting
from txshift.stages.tertiles import Tertiles
from txshift.study.model import Study


def marker_curve(
    study: Study, cohort: Cohort, name: str, *, g: Sampling, mu: Prognosis, placebo: Placebo | None
) -> MarkerSteps:
    marker, y, K = cohort.markers[name], cohort.outcome, g.follow_up
    policy, assayed, y_assayed = marker.policy, marker.assayed, y.take(marker.design.measured)

    # The marker's law, Q and π are fitted on phase two with weights 1/g. None depends on δ.
    serves_shifts = shifts_use_the_law(study.corrects_small_samples, study.learners.density)
    law = Law(name, assayed=assayed, grid=policy.grid, sampling=g, serves_shifts=serves_shifts)
    pooling, for_Q = Pooling(mu, g) if pooled_factors(assayed.W.names) else None, learner(study, "outcome")
    Q = Outcome(name, assayed=assayed, y=y_assayed, learner=for_Q, sampling=g, pooling=pooling if for_Q.pools else None)
    pi = Censoring(name, assayed=assayed, y=y_assayed, learner=learner(study, "censoring"), sampling=g)
    fits = Fits(sampling=g, outcome=Q, density=law, censoring=None if y.observed.all() else pi)

    # A study may name its own density for the shifts, which on a grid is a model of the levels' chances.
    q = Density(name, assayed=assayed, learner=learner(study, "density"), sampling=g)
    p = Probabilities(name, assayed=assayed, grid=policy.grid, sampling=g) if policy.grid else None

    # Each δ gets its own H and G, then its estimates. No shift is always there, as the contrasts' reference.
    G = augmentation(study, cohort, marker.design)
    eifs, shifts = {}, []
    for delta in marker.every_delta:
        own = fits if serves_shifts else fits._replace(density=p if p and policy.in_whole_steps(delta) else q)
        eif = Eif(name, delta, assayed=assayed, y=y, policy=policy, fits=own, augmentation=G, truncate=study.truncate)
        shifts.append(Targeting(name, delta, y=y, settings=settings(study), sampling=g, eif=eif, follow_up=K))
        eifs[delta] = eif

    # The curve over δ: intervals, bands, contrasts, efficacy and the working model.
    spline = Spline(
        name, assayed=assayed, y=y, policy=policy, deltas=list(eifs), sampling=g, pooling=pooling, follow_up=K
    )
    curve = Msm(
        name,
        axis=shift_axis(cohort, name),
        estimators=list(study.estimators),
        model=study.msm,
        confidence=confidence(study, "msm"),
        sampling=g,
        shifts=shifts,
        placebo=placebo,
        spline=spline if "spline" in study.estimators else None,
    )
    return MarkerSteps(curve=curve, eifs=eifs, law=law, pooling=pooling)


@dataclass(frozen=True, kw_only=True)
class Graph:
    """The last steps, which lead to all the others. The mappings are by marker."""

    whole: CohortSteps
    group_evidence: list[Evidence]
    descriptives: Descriptives
    regression: Regression
    tertiles: Tertiles
    sets: SetSteps
    curves: dict[str, Msm]
    levels: dict[str, Levels]
    bridges: dict[str, list[Bridging]]
    group_curves: dict[str, list[Msm]]
    ranges: dict[str, Ranges]  # this and the rest hold only the markers that have one
    bridge_ranges: dict[str, list[BridgeRange]]
    mediation: dict[str, Mediation]
    conservative: dict[str, Conservative]

    @property
    def roster(self) -> Roster:
        return self.whole.roster

    @property
    def evidence(self) -> Evidence:
        return self.whole.evidence

    def last_of(self, name: str) -> list[Step]:
        single = (self.curves, self.levels, self.ranges, self.mediation, self.conservative)
        several = (self.bridges, self.bridge_ranges, self.group_curves)
        return [*(it[name] for it in single if name in it), *(step for it in several for step in it.get(name, []))]

    def of_marker(self, name: str) -> list[Step]:
        return [step for step in in_order(self.last_of(name)) if step.place.marker == name]

    @property
    def over_markers(self) -> list[Step]:
        """The last steps that no one marker owns."""
        return [self.evidence, self.descriptives, self.regression, self.tertiles, *self.group_evidence, *self.sets.last]

    @cached_property
    def shared(self) -> list[Step]:
        """Those and all others that no one marker owns."""
        last = [*self.over_markers, *(step for name in self.curves for step in self.last_of(name))]
        return [step for step in in_order(last) if not step.place.marker]

    @property
    def steps(self) -> list[Step]:
        """The statistical steps, each after all that it needs."""
        return [*self.shared, *(step for name in self.curves for step in self.of_marker(name))]


def build_graph(study: Study, cohort: Cohort, blocks: list[Block], whole: CohortSteps) -> Graph:
    W, y, placebo = cohort.covariates, cohort.outcome, placebo_risk(study, cohort.placebo)
    of_blocks = [whole.samplings.of(it.design) for it in blocks]
    by_marker = {name: g for block, g in zip(blocks, of_blocks, strict=True) for name in block.markers.names}
    designs = list(dict.fromkeys(of_blocks))
    described = [_described(name, it, designs.index(by_marker[name])) for name, it in cohort.measurements.items()]

    # The tests respect the design even where the curves are asked to ignore it.
    weights = {g: whole.samplings.at_random(g.measured) if study.correction == "naive" else g for g in designs}
    markers = {
        name: marker_curve(
            study, cohort, name, g=weights[by_marker[name]], mu=whole.evidence.prognosis, placebo=placebo
        )
        for name in cohort.markers
    }

    groups = [GroupSteps(study, label, group) for label, group in cohort.subgroups.items()]
    by_level = {name: levels(study, cohort, steps) for name, steps in markers.items()}
    bridged = {name: bridges(study, cohort, steps) for name, steps in markers.items()}
    dropped, of_bridges = {}, {}
    if placebo and cohort.placebo_W is not None and study.correction != "naive":
        mu = PlaceboPrognosis(W=W, placebo_W=cohort.placebo_W, placebo=placebo)
        dropped = {name: ranges(study, cohort, it, mu) for name, it in markers.items() if cohort.drops(name)}
        of_bridges = {name: bridge_ranges(study, cohort, it, mu, bridged[name]) for name, it in markers.items()}
    model = Conventional(W=W, y=y, times=cohort.times)
    return Graph(
        whole=whole,
        group_evidence=[step for it in groups if (step := it.evidence(whole.evidence, blocks, of_blocks))],
        descriptives=Descriptives(markers=described, y=y, level=study.level, samplings=designs),
        regression=Regression(markers=described, model=model, level=study.level, samplings=designs),
        tertiles=Tertiles(markers=described, model=model, level=study.level, samplings=designs),
        sets=set_steps(study, cohort, whole, model),
        levels=by_level,
        curves={name: steps.curve for name, steps in markers.items()},
        bridges=bridged,
        ranges=dropped,
        bridge_ranges=of_bridges,
        mediation=mediations(study, cohort, markers),
        conservative={
            name: Conservative(name, strength=study.confounding, levels=it)
            for name, it in by_level.items()
            if study.confounding
        },
        group_curves={
            name: [it.curve(steps) for it in groups if name not in it.group.unshifted]
            for name, steps in markers.items()
        },
    )


def _described(name: str, marker: Measurement, design: int) -> Described:
    held = marker.held.columns if marker.held else None
    return Described(
        name=name,
        a=marker.assay,
        base=marker.marker.base,
        floor=marker.floor,
        given_floor=marker.readings.floor,
        held=held,
        recorded=marker.design.recorded_weights,
        design=design,
    )
