"""A marker's steps for protection: in everyone analysed, in each subgroup, and in the placebo arm."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from txshift.arrays import Array, stacked, weighted_sd
from txshift.cohort.assays import LOGARITHMS
from txshift.cohort.limits import as_meant
from txshift.cohort.markers import FEWEST_DISTINCT
from txshift.cohort.subgroups import FEWEST_CASES
from txshift.estimands.conventional.estimator import wald_p_value
from txshift.estimands.protection.estimator import (
    arms_apart,
    default_reference,
    protective_levels,
    ratio_flags,
    slope_per,
)
from txshift.estimation.data import Assayed, Columns
from txshift.estimation.grid import Grid
from txshift.estimation.landmarks import curve_points
from txshift.estimation.odds import UNCONVERGED_ODDS, Observed, OddsCurve
from txshift.estimation.support import UNASSAYED, first_broken
from txshift.stages.base import MarkerStage, Read, Rows, Step
from txshift.stages.graph import Graph
from txshift.stages.sampling import Weighting
from txshift.tuning import MOST_UNREPRESENTED, TAIL_SHARE

PLACEBO_GROUP = "placebo arm"


class ProtectionCurve(Rows):
    """The rows of `protection`, and those of `protective_levels`."""

    levels: dict[str, list[float]]


class Protection(MarkerStage[ProtectionCurve]):
    """Estimate each titre's risk over that of a reference, and the titres that give 50% to 90% protection."""

    name, notes_may_leave = "protection", True
    assayed: Assayed  # with the assay's limits as its piles
    grid: Grid | None
    floor: float | None
    reference: float | None  # if the study gives one
    has_cohort: bool
    level: float
    sampling: Weighting
    members: Array | None = None  # of a subgroup, in the sample
    whole: "Protection | None" = None  # the step whose reference it shares

    def run(self, read: Read) -> ProtectionCurve:
        people, reference = self.people(read), (self.whole or self).chosen_reference(read)
        curve, values = OddsCurve.of(people, self.assayed.piles), np.union1d(self._points(people), reference)
        ratios = (curve.log_risk_ratios if self.has_cohort else curve.log_odds_ratios)(values, reference).exp()
        rules = {
            UNCONVERGED_ODDS: not curve.fit.converged,
            UNASSAYED: read(self.sampling).unrepresented > MOST_UNREPRESENTED,
        }
        doubt = first_broken(weak=rules)[1] or people.sample.clusters.doubt or self.sampling.follow_up_doubt(read)
        rows = {"value": values, "reference": reference, **ratios.columns(self.level)}
        above = np.flatnonzero(values >= reference)
        levels = protective_levels(
            values[above], ratios.take(above), self.level, len(np.unique(people.a)) < FEWEST_DISTINCT
        )
        return ProtectionCurve(
            columns=stacked([rows | ratio_flags(people, values, reference, doubt)], "estimate"),
            levels={name: column.tolist() for name, column in levels.items()},
        )

    def people(self, read: Read) -> Observed:
        everyone = Observed.of(self.assayed.a.values, self.assayed.W, self.sampling.phase_two(read))
        return everyone if self.members is None else everyone.take(self.members[everyone.places])

    def chosen_reference(self, read: Read) -> float:
        people = self.people(read)
        return default_reference(people, self.floor, self._points(people)) if self.reference is None else self.reference

    def _points(self, people: Observed) -> Array:
        if self.grid or not self.assayed.piles.between(people.a).any():
            return np.unique(people.a)
        return curve_points(people.a, people.weights, self.assayed.piles, None)


class OneCurve(MarkerStage[Rows]):
    """Test the marker in the placebo arm, and whether one curve serves both arms."""

    name, notes_may_leave = "one-curve", True
    covariates: list[Columns]  # those that the arms share, in each whole arm
    vaccine: Protection
    placebo: Protection

    def run(self, read: Read) -> Rows:
        vaccine, placebo = (
            _as_seen(step.people(read), W)
            for step, W in zip((self.vaccine, self.placebo), self.covariates, strict=True)
        )
        slope, level = slope_per(float(weighted_sd(vaccine.a, vaccine.weights)), placebo).exp(), self.vaccine.level
        piles = self.placebo.assayed.piles._replace(
            low=max(self.vaccine.assayed.piles.low, self.placebo.assayed.piles.low)
        )
        apart, converged = arms_apart(vaccine, placebo, piles)
        direct = apart.take([0]).exp().columns(level)
        row = {
            "assayed": len(placebo.a),
            "assayed_cases": int(placebo.y.sum()),
            **slope.columns(level),
            "p_value": slope.p_values,
            **{
                f"arm_{name}": direct[key]
                for name, key in (("ratio", "estimate"), ("lower", "lower"), ("upper", "upper"))
            },
            "p_one_curve": wald_p_value(apart),
            "caution": placebo.sample.clusters.doubt if converged else UNCONVERGED_ODDS,
        }
        return Rows(columns=stacked([row], "estimate"))


def _as_seen(people: Observed, W: Columns) -> Observed:
    """The `people` of one arm with the covariates `W`, standing for its cases and non-cases as they were seen.

    Only the vaccinees' weights allow for censoring, which would otherwise pass for a difference between the arms.
    """
    outcome, y = people.sample.outcome, people.y > 0
    totals = np.array([np.sum(outcome.values == 0), outcome.cases.sum()])
    weights = people.weights * (totals / np.bincount(y, people.weights))[y * 1]
    return people._replace(W=W.take(people.places), y=y * 1.0, weights=weights)


def protection_steps(graph: Graph) -> Iterator[Step]:
    cohort, study = graph.cohort, graph.study
    if not cohort.vaccine.outcome.binary or study.correction == "naive":
        return
    for name, marker in cohort.markers.items():
        settings, reference = cohort.measurements[name].marker, cohort.measurements[name].marker.reference
        if reference is not None:
            logged = LOGARITHMS[settings.transform](np.array(reference)) if settings.transform else reference
            reference = as_meant(float(logged), marker.assay.values)
        whole = Protection(
            name,
            assayed=replace(marker.assayed, piles=marker.policy.limits),
            grid=marker.policy.grid,
            floor=marker.assay_floor if marker.floor is None else marker.floor,
            reference=reference,
            has_cohort=study.has_cohort,
            level=study.level,
            sampling=graph.markers[name].sampling,
        )
        yield whole
        for label, group in cohort.subgroups.items():
            if name not in group.unshifted:
                yield replace(whole, members=group.members, whole=whole, group=label)
        yield from _in_the_placebo_arm(whole, graph)


def _in_the_placebo_arm(whole: Protection, graph: Graph) -> Iterator[Step]:
    """The steps of the placebo arm's own correlate, if enough of it has titres and enough of its cases were assayed."""
    titres, arms = graph.cohort.placebo_titres.get(whole.marker), graph.cohort.comparison
    if not (arms and titres and (own := titres.phase_two)) or titres.share() < TAIL_SHARE:
        return
    if arms.placebo.outcome.cases[own.design.measured].sum() < FEWEST_CASES:
        return
    g = graph.placebo_samplings.of(own.design)
    assayed = replace(own.assayed, W=arms.placebo.covariates.take(own.design.measured))
    yield (placebo := replace(whole, assayed=assayed, grid=None, sampling=g, whole=whole, group=PLACEBO_GROUP))
    yield OneCurve(
        whole.marker, covariates=[arms.vaccine.covariates, arms.placebo.covariates], vaccine=whole, placebo=placebo
    )
