"""The cohort: the arrays of the vaccine arm, of each marker and of the placebo arm."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from txshift.arrays import Array
from txshift.cohort.arm_outcomes import Arm, Outcomes, read_outcomes
from txshift.cohort.bridges import Bridge, coded_like_vaccinees, read_bridge
from txshift.cohort.covariates import Encoded, encode
from txshift.cohort.drafting.unused_time import unused_time
from txshift.cohort.markers import check_shift, find_markers
from txshift.cohort.measurements import MarkerData, Measurement, Vaccinees
from txshift.cohort.phase_two import whole_cohort_notes
from txshift.cohort.selection import arms, canonical_order, check_roles, columns_of, eligible
from txshift.cohort.subgroups import Subgroup, find_subgroups
from txshift.errors import StudyError, Unanalysable, listing
from txshift.estimation.data import LOST, NON_CASE, Columns, Design, Response
from txshift.estimation.follow_up import Times
from txshift.reading.joining import Joined
from txshift.study.model import Marker, Study

NAIVE = (
    "With `correction: naive` every risk and mean describes those assayed, not the cohort, and is biased by the "
    "sampling."
)


@dataclass(frozen=True)
class Cohort:
    """The vaccine arm, or everyone if the study has no arms. `counts`, `kinds` and `notes` hold no one's data."""

    ids: Array
    covariates: Columns
    outcome: Response
    measurements: dict[str, Measurement]  # the markers that are tested
    markers: dict[str, MarkerData]  # those of them that have a curve
    skipped: dict[str, str]  # why each other marker has none
    placebo: Arm | None
    counts: dict[str, int]
    kinds: dict[str, str]
    notes: list[str]
    times: Times | None = None
    time_to_event: dict[str, Any] | None = None  # the horizon, τ and each arm's incidence, for the manifest
    unused_time: str | None = None  # a column that looks like the follow-up time of a binary outcome, for `check`
    subgroups: dict[str, Subgroup] = field(default_factory=dict)
    bridges: dict[str, Bridge] = field(default_factory=dict)
    placebo_W: Array | None = None  # coded as the vaccinees' are, for a bridge that has covariates

    def description(self) -> dict[str, Any]:
        classes = np.where(self.outcome.classes > LOST, NON_CASE, self.outcome.classes)
        markers = {
            name: {
                "assayed": int(marker.design.measured.sum()),
                "assayed_by_class": np.bincount(classes[marker.design.measured], minlength=3).tolist(),
                "sampling": _source(marker.design),
                "scale": marker.policy.scale,
                **_scale(self.measurements[name]),
                "named": marker.named,
                "in_folds": bool(marker.shift.fold_changes),
                "trend_range": list(marker.trend_range),
                "policy": marker.shift.policy,
                "multiplied": marker.shift.multiplier != 1,
                "deltas": marker.deltas,
                "in_whole_steps": any(delta and marker.policy.in_whole_steps(delta) for delta in marker.deltas),
                "notes": marker.notes,
            }
            for name, marker in self.markers.items()
        }
        return {
            "binary": self.outcome.binary,
            "time_to_event": self.time_to_event,
            "by_class": np.bincount(classes, minlength=3).tolist(),
            "counts": self.counts,
            "kinds": self.kinds,
            "notes": self.notes,
            "markers": markers,
            "skipped": self.skipped,
            "tested_only": {
                name: {"sampling": _source(it.design), "assayed": len(it.assay.values), **_scale(it), "notes": it.notes}
                for name, it in self.measurements.items()
                if name not in self.markers
            },
            "subgroups": {label: group.description() for label, group in self.subgroups.items()},
            "bridges": {
                name: {
                    "markers": {key: len(it.a) for key, it in bridge.samples.items()},
                    "covariates": bridge.covariates,
                }
                for name, bridge in self.bridges.items()
            },
        }


def _scale(measurement: Measurement) -> dict[str, Any]:
    marker, held = measurement.marker, list(measurement.held.kinds) if measurement.held else []
    return {
        "transform": marker.transform,
        "base": marker.base,
        "unit": marker.unit,
        "baseline": marker.baseline,
        "held": held,
    }


def _source(design: Design) -> str:
    return "fitted" if design.probability is None else "by design"


def assemble(study: Study, data: Joined, new_samples: Mapping[str, Joined]) -> Cohort:
    """`new_samples` has the data of each bridge."""
    markers = find_markers(study, data)
    check_roles(study, markers, data)
    counts = {"In the data": len(data)}
    data = eligible(study, markers, data, counts)
    data = data.take(canonical_order(study, markers, data))
    in_vaccine, in_placebo = arms(study, data, counts)
    read = read_outcomes(study, markers, data, in_vaccine, in_placebo)
    vaccinees, outcome = data.take(in_vaccine), read.vaccine
    encoded = encode(columns_of(vaccinees, study.covariates), study.categorical, len(vaccinees))
    notes = [NAIVE, *encoded.notes] if study.correction == "naive" else encoded.notes
    _count_arm(counts, "Vaccine arm" if study.arm else "Cohort", outcome, read.vaccine_times)
    placebo, placebo_notes = _placebo_arm(study, data.take(in_placebo), read, counts)
    tested, analysed, skipped = _markers(markers, Vaccinees(study, vaccinees, outcome, encoded.columns))
    if not study.sampling.whole_cohort:
        assayed = np.any([marker.design.measured for marker in tested.values()], axis=0)
        notes = [*whole_cohort_notes(vaccinees, assayed, outcome), *notes]
    notes = [*data.notes, *read.notes, *notes, *placebo_notes]
    ids = vaccinees.ids.as_ids() if vaccinees.ids else vaccinees.positions[0]
    kinds = read.kinds | encoded.kinds
    is_untimed = outcome.binary and not study.outcome.time
    used = [*study.covariates, *(it.column for it in markers.values())]
    cohort = Cohort(
        ids,
        encoded.columns,
        outcome,
        tested,
        analysed,
        skipped,
        placebo,
        counts,
        kinds,
        notes,
        read.vaccine_times,
        read.description,
        unused_time(study.outcome.column, vaccinees, used) if is_untimed else None,
    )
    by_arm = vaccinees, data.take(in_placebo)
    return _with_bridges(_with_subgroups(cohort, study, *by_arm), study, new_samples, encoded, by_arm[1])


def _with_subgroups(cohort: Cohort, study: Study, vaccinees: Joined, placebo: Joined) -> Cohort:
    if study.by is None:
        return cohort
    columns = vaccinees.column(study.by, "by"), placebo.column(study.by, "by")
    both = Arm(cohort.covariates, cohort.outcome, cohort.times), cohort.placebo
    groups, notes = find_subgroups(columns, both, cohort.measurements, cohort.markers)
    return replace(cohort, subgroups=groups, notes=[*cohort.notes, *notes])


def _with_bridges(
    cohort: Cohort, study: Study, samples: Mapping[str, Joined], trial: Encoded, placebo: Joined
) -> Cohort:
    markers = {name: cohort.measurements[name] for name in cohort.markers}
    cohort = replace(
        cohort, bridges={name: read_bridge(name, it, study, markers, trial) for name, it in samples.items()}
    )
    if cohort.placebo is None or not any(bridge.covariates for bridge in cohort.bridges.values()):
        return cohort
    W, notes = coded_like_vaccinees(placebo, trial)
    return replace(cohort, placebo_W=W, notes=[*cohort.notes, *notes])


def _placebo_arm(study: Study, data: Joined, read: Outcomes, counts: dict[str, int]) -> tuple[Arm | None, list[str]]:
    outcome, times = read.placebo, read.placebo_times
    if outcome is None:
        return None, []
    _count_arm(counts, "Placebo arm", outcome, times)
    if not outcome.binary or not np.nansum(outcome.values):
        return None, ["Efficacy is not estimated: it needs a binary outcome and a case in the placebo arm."]
    # The placebo arm's covariates matter only for its losses to follow-up.
    has_losses = times.censored.any() if times else not outcome.observed.all()
    adjusters = encode(columns_of(data, study.covariates if has_losses else []), study.categorical, len(data))
    return Arm(adjusters.columns, outcome, times), [f"Placebo arm: {note}" for note in adjusters.notes]


def _markers(
    markers: dict[str, Marker], vaccinees: Vaccinees
) -> tuple[dict[str, Measurement], dict[str, MarkerData], dict[str, str]]:
    """Those that can be tested, those that have a curve too, and the reason for each that has none."""
    study, tested, analysed, skipped = vaccinees.study, {}, {}, {}
    for name, marker in markers.items():
        check_shift(name, study.shift.resolved(marker.shift), marker.base, study.msm)
        try:
            tested[name] = vaccinees.measure(marker)
            analysed[name] = vaccinees.for_curve(tested[name])
        except Unanalysable as reason:
            skipped[name] = str(reason)
    if not tested:
        reasons = listing(f"{name} ({reason})" for name, reason in skipped.items())
        raise StudyError(
            f"{vaccinees.data.tables[0].name}: no marker can be analysed: {reasons}. Check `markers` and `sampling`."
        )
    return tested, analysed, skipped


def _count_arm(counts: dict[str, int], arm: str, outcome: Response, times: Times | None) -> None:
    counts[f"{arm}: analysed"] = len(outcome.values)
    if outcome.binary:
        counts[f"{arm}: cases"] = int(np.nansum(outcome.values))
    if times is None:
        counts[f"{arm}: lost to follow-up"] = int((~outcome.observed).sum())
        return
    early = times.time < times.horizon
    if competing := int(np.sum(times.ended & early & (outcome.values == 0))):
        counts[f"{arm}: competing events"] = competing
    counts[f"{arm}: censored before the horizon"] = int(np.sum(times.censored & early))
