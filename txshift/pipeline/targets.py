"""The steps for levels, bridges, ranges, mediation and subgroups. They start from a marker's fits, and refit none."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from txshift.cohort.record import Cohort
from txshift.cohort.screening import Block
from txshift.cohort.subgroups import Subgroup
from txshift.estimation.data import Columns
from txshift.pipeline.choices import confidence, follow_up, placebo_risk
from txshift.pipeline.cohort_steps import Samplings
from txshift.stages.bridging import Bridging
from txshift.stages.eif import Eif
from txshift.stages.evidence import Evidence, Panel
from txshift.stages.law import Law
from txshift.stages.levels import Levels
from txshift.stages.mediation import Mediation
from txshift.stages.msm import Msm
from txshift.stages.placebo import PlaceboPrognosis
from txshift.stages.pooling import Pooling
from txshift.stages.prognosis import Prognosis
from txshift.stages.ranges import BridgeRange, Ranges
from txshift.stages.sampling import Sampling
from txshift.stages.subgroup import GroupEif, GroupSampling
from txshift.stages.targeting import Targeting
from txshift.study.model import Study


@dataclass(frozen=True)
class MarkerSteps:
    curve: Msm
    eifs: dict[float, Eif]  # by δ
    law: Law
    pooling: Pooling | None

    @property
    def unshifted(self) -> Targeting:
        return next(shift for shift in self.curve.shifts if shift.delta == 0)


def levels(study: Study, cohort: Cohort, steps: MarkerSteps) -> Levels:
    curve, eif = steps.curve, steps.eifs[0.0]
    return Levels(
        curve.marker,
        assayed=replace(eif.assayed, piles=eif.policy.limits),
        y=eif.y,
        grid=eif.policy.grid,
        floor=cohort.measurements[curve.marker].readings.floor,
        is_by_level=cohort.markers[curve.marker].is_by_level,
        thresholds=cohort.markers[curve.marker].thresholds,
        confidence=confidence(study, "levels"),
        sampling=eif.fits.sampling,
        law=steps.law,
        pooling=steps.pooling,
        censoring=eif.fits.censoring,
        follow_up=eif.fits.sampling.follow_up,
        placebo=curve.placebo,
    )


def _targeted(estimators: list[str]) -> list[str]:
    """Bridges and subgroups have no `spline` estimate."""
    return [name for name in estimators if name != "spline"] or ["tmle"]


def _held(cohort: Cohort, steps: MarkerSteps) -> list[int]:
    """The columns of the marker's W that are other measurements."""
    return list(range(len(cohort.covariates.names), len(steps.eifs[0.0].assayed.W.names)))


def bridges(study: Study, cohort: Cohort, steps: MarkerSteps) -> list[Bridging]:
    curve, eif, unshifted = steps.curve, steps.eifs[0.0], steps.unshifted
    return [
        Bridging(
            curve.marker,
            sample=bridge.samples[curve.marker],
            base=curve.axis.base,
            placebo_W=cohort.placebo_W if bridge.covariates else None,
            held=_held(cohort, steps),
            estimators=_targeted(curve.estimators),
            confidence=confidence(study, "bridging"),
            sampling=eif.fits.sampling,
            outcome=eif.fits.outcome,
            law=steps.law,
            eif=eif,
            unshifted=unshifted,
            placebo=curve.placebo,
            follow_up=unshifted.follow_up,
            placebo_follow_up=curve.placebo.follow_up if curve.placebo else None,
            group=name,
        )
        for name, bridge in cohort.bridges.items()
        if curve.marker in bridge.samples
    ]


def ranges(study: Study, cohort: Cohort, steps: MarkerSteps, unvaccinated: PlaceboPrognosis) -> Ranges:
    return Ranges(steps.curve.marker, axis=steps.curve.axis, **_bounding(study, cohort, steps, unvaccinated))


def bridge_ranges(
    study: Study, cohort: Cohort, steps: MarkerSteps, unvaccinated: PlaceboPrognosis, bridged: list[Bridging]
) -> list[BridgeRange]:
    shared = _bounding(study, cohort, steps, unvaccinated)
    return [BridgeRange(it.marker, bridging=it, group=it.group, **shared) for it in bridged]


def _bounding(study: Study, cohort: Cohort, steps: MarkerSteps, unvaccinated: PlaceboPrognosis) -> dict[str, Any]:
    return {
        "floor": cohort.measurements[steps.curve.marker].assay_floor,
        "base": steps.curve.axis.base,
        "confidence": confidence(study, "ranges"),
        "eif": steps.eifs[0.0],
        "law": steps.law,
        "unvaccinated": unvaccinated,
    }


def mediations(study: Study, cohort: Cohort, markers: dict[str, MarkerSteps]) -> dict[str, Mediation]:
    if not cohort.placebo_markers or cohort.placebo is None:
        return {}
    of_placebo = Samplings(study, cohort.placebo.outcome._replace(sampled_as=None), None, group="placebo")
    return {
        name: Mediation(
            name,
            floor=cohort.measurements[name].assay_floor,
            held=_held(cohort, steps),
            placebo_doubt=own.doubt,
            placebo_values=own.sample,
            placebo_sampling=of_placebo.of(own.design) if own.design else None,
            confidence=confidence(study, "mediation"),
            eif=steps.eifs[0.0],
            unshifted=steps.unshifted,
            law=steps.law,
            placebo=placebo,
        )
        for name, steps in markers.items()
        if (placebo := steps.curve.placebo) and (own := cohort.placebo_markers[name])
    }


class GroupSteps:
    """Builds one subgroup's steps, with those that its markers share made once."""

    def __init__(self, study: Study, label: str, group: Subgroup) -> None:
        self.label, self.group = label, group
        W, _, times = group.vaccine
        self.K = follow_up(study, times, W, group=label) if times else None
        self.placebo = placebo_risk(study, group.placebo, label)
        self.sampling = cache(self._sampling)

    def _sampling(self, g: Sampling) -> GroupSampling:
        return GroupSampling(members=self.group.members, sampling=g, follow_up=self.K, group=self.label)

    def curve(self, steps: MarkerSteps) -> Msm:
        members, y, whole = self.group.members, self.group.vaccine.outcome, steps.curve
        first, shifts = steps.eifs[0.0], []
        g, G = self.sampling(first.fits.sampling), first.augmentation
        G = G and replace(G, V=G.V.take(members))
        for shift in whole.shifts:
            eif = GroupEif(
                whole.marker,
                shift.delta,
                members=members,
                a=whole.axis.a.values,
                policy=whole.axis.policy,
                y=y,
                truncate=first.truncate,
                augmentation=G,
                cohort_sampling=first.fits.sampling,
                sampling=g,
                eif=steps.eifs[shift.delta],
                law=steps.law,
                group=self.label,
            )
            shifts.append(replace(shift, y=y, sampling=g, eif=eif, follow_up=self.K, group=self.label))
        a = whole.axis.a._replace(values=whole.axis.a.values[members[first.fits.sampling.measured]])
        whole = replace(whole, estimators=_targeted(whole.estimators), spline=None)
        return replace(
            whole, axis=replace(whole.axis, a=a), sampling=g, shifts=shifts, placebo=self.placebo, group=self.label
        )

    def evidence(self, whole: Evidence, blocks: list[Block], samplings: list[Sampling]) -> Evidence | None:
        """`samplings` are the cohort's, one for each block."""
        members, panels, own = self.group.members, [], []
        for (markers, design, held), g in zip(blocks, samplings, strict=True):
            rows, names = members[design.measured], markers.names
            if kept := [at for at, name in enumerate(names) if name not in self.group.untested]:
                values = Columns(markers.values[rows][:, kept], tuple(names[at] for at in kept))
                panels.append(Panel(values, design.covariates.take(members), held and held.take(rows)))
                own.append(self.sampling(g))
        W, y, _ = self.group.vaccine
        prognosis = Prognosis(W=W, y=y, follow_up=self.K, group=self.label)
        return (
            Evidence(
                panels=panels,
                W=W,
                y=y,
                confidence=whole.confidence,
                prognosis=prognosis,
                samplings=[*own],
                group=self.label,
            )
            if panels
            else None
        )
