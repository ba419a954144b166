"""The cohort: the arrays of the vaccine arm, of each marker and of the placebo arm."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from txshift.arrays import Array
from txshift.cohort.assays import read_assay
from txshift.cohort.covariates import encode
from txshift.cohort.markers import (
    MarkerData,
    check_classes,
    check_shift,
    check_spread,
    check_varies_at_all,
    find_markers,
    trend_range,
)
from txshift.cohort.outcome import check_varies, read_outcome
from txshift.cohort.outliers import far_out_notes
from txshift.cohort.phase_two import whole_cohort_notes
from txshift.cohort.policies import make_policy, off_grid_notes
from txshift.cohort.sampling import read_design
from txshift.cohort.selection import arms, canonical_order, check_roles, columns_of, eligible
from txshift.errors import StudyError, Unanalysable, counted, listing
from txshift.estimation.data import Assay, Columns, Response
from txshift.reading.joining import Joined
from txshift.study.model import Marker, Study

FEWEST_CASES = 10  # with fewer assayed, the trend test rejects too often
NAIVE = (
    "With `correction: naive` every estimate describes those assayed, not the cohort, and is biased by the sampling."
)


@dataclass(frozen=True)
class Cohort:
    """The vaccine arm, or everyone if the study has no arms. `counts`, `kinds` and `notes` hold no one's data."""

    ids: Array
    covariates: Columns
    outcome: Response
    markers: dict[str, MarkerData]
    skipped: dict[str, str]
    placebo: tuple[Columns, Response] | None
    counts: dict[str, int]
    kinds: dict[str, str]
    notes: list[str]

    def description(self) -> dict[str, Any]:
        classes = self.outcome.classes
        markers = {
            name: {
                "assayed": int(marker.design.measured.sum()),
                "assayed_by_class": np.bincount(classes[marker.design.measured], minlength=3).tolist(),
                "sampling": "fitted" if marker.design.probability is None else "by design",
                "scale": marker.shift.scale,
                "transform": marker.transform,
                "trend_range": list(marker.trend_range),
                "policy": marker.shift.policy,
                "multiplied": marker.shift.multiplier != 1,
                "notes": marker.notes,
            }
            for name, marker in self.markers.items()
        }
        return {
            "binary": self.outcome.binary,
            "by_class": np.bincount(classes, minlength=3).tolist(),
            "counts": self.counts,
            "kinds": self.kinds,
            "notes": self.notes,
            "markers": markers,
            "skipped": self.skipped,
        }


def assemble(study: Study, data: Joined) -> Cohort:
    markers = find_markers(study, data)
    check_roles(study, markers, data)
    counts = {"In the data": len(data)}
    data = eligible(study, markers, data, counts)
    data = data.take(canonical_order(study, markers, data))
    outcome_column = data.column(study.outcome.column, "outcome")
    everyone = read_outcome(outcome_column, study.outcome)
    in_vaccine, in_placebo = arms(study, data, counts)
    vaccinees, outcome = data.take(in_vaccine), everyone.take(in_vaccine)
    check_varies(outcome, outcome_column)
    encoded = encode(columns_of(vaccinees, study.covariates), study.categorical, len(vaccinees))
    notes = [NAIVE, *encoded.notes] if study.correction == "naive" else encoded.notes
    _count_arm(counts, "Vaccine arm" if study.arm else "Cohort", outcome)
    placebo, placebo_notes = _placebo_arm(study, data.take(in_placebo), everyone.take(in_placebo), counts)
    analysed, skipped = _markers(markers, study, vaccinees, outcome, encoded.columns)
    if not study.sampling.whole_cohort:
        assayed = np.any([marker.design.measured for marker in analysed.values()], axis=0)
        notes = [*whole_cohort_notes(vaccinees, assayed, outcome), *notes]
    notes = [*data.notes, *notes, *placebo_notes]
    ids = vaccinees.ids.as_ids() if vaccinees.ids else vaccinees.positions[0]
    kinds = {outcome.name: "binary outcome" if outcome.binary else "continuous outcome", **encoded.kinds}
    return Cohort(ids, encoded.columns, outcome, analysed, skipped, placebo, counts, kinds, notes)


def _placebo_arm(
    study: Study, data: Joined, outcome: Response, counts: dict[str, int]
) -> tuple[tuple[Columns, Response] | None, list[str]]:
    if not len(data):
        return None, []
    _count_arm(counts, "Placebo arm", outcome)
    if not outcome.binary or not np.nansum(outcome.values):
        return None, ["Efficacy is not estimated: it needs a binary outcome and a case in the placebo arm."]
    # The placebo arm's covariates matter only for its losses to follow-up.
    needed = [] if outcome.observed.all() else study.covariates
    adjusters = encode(columns_of(data, needed), study.categorical, len(data))
    return (adjusters.columns, outcome), [f"Placebo arm: {note}" for note in adjusters.notes]


def _markers(
    markers: dict[str, Marker], study: Study, data: Joined, outcome: Response, covariates: Columns
) -> tuple[dict[str, MarkerData], dict[str, str]]:
    """Those that can be analysed, and the reason for each that cannot."""
    analysed, skipped = {}, {}
    for name, marker in markers.items():
        try:
            analysed[name] = _marker_data(marker, study, data, outcome, covariates)
        except Unanalysable as reason:
            skipped[name] = str(reason)
    if not analysed:
        reasons = listing(f"{name} ({reason})" for name, reason in skipped.items())
        raise StudyError(
            f"{data.tables[0].name}: no marker can be analysed: {reasons}. Check `markers` and `sampling`."
        )
    return analysed, skipped


def _count_arm(counts: dict[str, int], arm: str, outcome: Response) -> None:
    counts[f"{arm}: analysed"] = len(outcome.values)
    if outcome.binary:
        counts[f"{arm}: cases"] = int(np.nansum(outcome.values))
    counts[f"{arm}: lost to follow-up"] = int((~outcome.observed).sum())


def _marker_data(marker: Marker, study: Study, data: Joined, outcome: Response, covariates: Columns) -> MarkerData:
    shift, sampling = study.shift.resolved(marker.shift), marker.sampling or study.sampling
    check_shift(shift, study.msm)
    column = data.column(marker.column, "markers")
    readings = read_assay(column, marker)
    notes = list(readings.notes)
    if sampling.covariates is not None:
        encoded = encode(columns_of(data, sampling.covariates, "sampling.covariates"), study.categorical, len(data))
        notes += [
            note
            for note in encoded.notes
            if any(name in note for name in encoded.kinds if name not in covariates.names)
        ]
        covariates = encoded.columns
    design, design_notes = read_design(data, sampling, ~np.isnan(readings.values), outcome, covariates)
    a = readings.values[design.measured]
    check_varies_at_all(a)
    policy, policy_notes = make_policy(shift, a, readings, data.take(np.flatnonzero(design.measured)), study)
    check_spread(a, policy, shift.deltas)
    check_classes(design.measured, outcome)
    notes += far_out_notes(a)
    if outcome.binary and (cases := int(np.nansum(outcome.values[design.measured]))) < FEWEST_CASES:
        notes.append(
            f"Only {counted(cases, 'case')} assayed: the intervals rest on large-sample theory and may mislead."
        )
    notes += design_notes + policy_notes + off_grid_notes(policy, shift.deltas)
    return MarkerData(
        Assay(a, column.name), design, policy, shift, marker.transform, trend_range(shift, study.msm), notes
    )
