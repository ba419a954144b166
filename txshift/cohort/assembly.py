"""The cohort: who is analysed, in what order, and with which arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from txshift.arrays import Array
from txshift.cohort.assays import read_assay
from txshift.cohort.covariates import encode, read_covariate
from txshift.cohort.markers import MarkerData, check_analysable, check_shift, find_markers, make_policy
from txshift.cohort.outcome import check_varies, read_outcome
from txshift.cohort.sampling import read_design
from txshift.errors import StudyError, Unanalysable, counted, listing
from txshift.estimation.data import Assay, Columns, Response
from txshift.reading.column import Column, fold
from txshift.reading.joining import Joined
from txshift.study.model import Marker, Study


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
                "policy": marker.shift.policy,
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
    _check_roles(study, markers, data)
    counts = {"In the data": len(data)}
    data = _eligible(study, data, counts)
    data = data.take(_canonical_order(study, markers, data))
    outcome_column = data.column(study.outcome.column, "outcome")
    everyone = read_outcome(outcome_column, study.outcome)
    in_vaccine, in_placebo = _arms(study, data, counts)
    vaccinees, outcome = data.take(in_vaccine), everyone.take(in_vaccine)
    check_varies(outcome, outcome_column)
    encoded = encode(_columns(vaccinees, study.covariates), study.categorical, len(vaccinees))
    notes = list(encoded.notes)
    _count_arm(counts, "Vaccine arm" if study.arm else "Cohort", outcome)

    placebo = None
    if len(in_placebo):
        control = everyone.take(in_placebo)
        _count_arm(counts, "Placebo arm", control)
        if not control.binary or not np.nansum(control.values):
            notes.append("Efficacy is not estimated: it needs a binary outcome and a case in the placebo arm.")
        else:
            # The placebo arm's covariates matter only for its losses to follow-up.
            needed = [] if control.observed.all() else study.covariates
            adjusters = encode(_columns(data.take(in_placebo), needed), study.categorical, len(in_placebo))
            placebo = adjusters.columns, control
            notes += [f"Placebo arm: {note}" for note in adjusters.notes]

    analysed, skipped = {}, {}
    for name, marker in markers.items():
        try:
            analysed[name] = _marker_data(marker, study, vaccinees, outcome, encoded.columns)
        except Unanalysable as reason:
            skipped[name] = str(reason)
    if not analysed:
        reasons = listing(f"{name} ({reason})" for name, reason in skipped.items())
        raise StudyError(f"{data.tables[0].name}: no marker can be analysed: {reasons}. Check `markers` and `sampling`.")
    ids = vaccinees.ids.cells if vaccinees.ids else vaccinees.positions[0]
    kinds = {outcome.name: "binary outcome" if outcome.binary else "continuous outcome", **encoded.kinds}
    return Cohort(ids, encoded.columns, outcome, analysed, skipped, placebo, counts, kinds, data.notes + notes)


def _columns(data: Joined, names: Sequence[str], key: str = "covariates") -> list[Column]:
    return [data.column(name, key) for name in names]


def _adjusters(study: Study) -> list[str]:
    """Every column used as a covariate, for the analysis or for a sampling model."""
    designs = [study.sampling, *(marker.sampling for marker in study.markers if marker.sampling)]
    return list(dict.fromkeys([*study.covariates, *(name for design in designs for name in design.covariates or [])]))


def _check_roles(study: Study, markers: dict[str, Marker], data: Joined) -> None:
    def column_of(name: str, key: str) -> str:
        return data.column(name, key).name

    roles = {column_of(study.outcome.column, "outcome"): "the outcome"}
    roles |= {data.ids.name: "the id"} if data.ids else {}
    roles |= {column_of(study.arm.column, "arm"): "the arm"} if study.arm else {}
    for key, names, role in (
        ("markers", [marker.column for marker in markers.values()], "a marker"),
        ("covariates", _adjusters(study), "a covariate"),
    ):
        for name in names:
            column = column_of(name, key)
            if roles.setdefault(column, role) != role:
                raise StudyError(
                    f"{data.column(name, key).file}, column {column!r}: it is {roles[column]}, so it cannot also be "
                    f"{role}. Remove it from `{key}`."
                )
    for name in study.categorical:
        if fold(name) not in map(fold, _adjusters(study)):
            raise StudyError(f"key 'categorical': {name!r} is not among the covariates. Add it there, or remove it.")


def _eligible(study: Study, data: Joined, counts: dict[str, int]) -> Joined:
    def keep(kept: Array, reason: str) -> Joined:
        if not kept.all():
            counts[f"Left out: {reason}"] = int((~kept).sum())
        if not kept.any():
            raise StudyError(f"{data.tables[0].name}: nobody is left once those with {reason} are left out.")
        return data.take(np.flatnonzero(kept))

    for name, wanted in study.include.items():
        column = data.column(name, "include")
        matches = column.matches(wanted, "include")
        counts |= {f"Left out: {name} is blank": int((~column.present).sum())} if not column.present.all() else {}
        data = data.take(np.flatnonzero(column.present))
        data = keep(matches[column.present], f"{name} not {' or '.join(map(str, wanted))}")
    covariates, outcome = _columns(data, _adjusters(study)), data.column(study.outcome.column, "outcome")
    bare = ~np.any([column.present for column in [outcome, *covariates]], axis=0)
    if covariates and bare.any():
        outcome.refuse(bare, "there is no outcome and no covariate", "Remove rows that are notes, totals or padding.")
    for column in covariates:
        if study.missing_covariates == "error" and not column.present.all():
            column.refuse(~column.present, "a covariate is missing", "Fill it in, or set `missing_covariates: impute`.")
    if study.missing_covariates == "drop" and covariates:
        data = keep(np.all([column.present for column in covariates], axis=0), "a missing covariate")
    return data


def _canonical_order(study: Study, markers: dict[str, Marker], data: Joined) -> Array:
    """By id, or without one by content, so that the order of a file's rows changes nothing."""
    if data.ids:
        ids = data.ids.tokens
        return np.array(sorted(range(len(ids)), key=lambda row: (len(ids[row]), ids[row])))
    covariates = sorted(_columns(data, _adjusters(study)), key=lambda column: fold(column.name))
    keys = [np.unique(read_covariate(column, study.categorical), return_inverse=True)[1] for column in covariates]
    keys.append(np.unique(data.column(study.outcome.column, "outcome").tokens, return_inverse=True)[1])
    # Markers come last, so that a new one only reorders rows that the others cannot tell apart.
    keys += [data.column(marker.column, "markers").loose_numbers for marker in markers.values()]
    return np.lexsort(keys[::-1])


def _arms(study: Study, data: Joined, counts: dict[str, int]) -> tuple[Array, Array]:
    """The rows of the vaccine arm and of the placebo arm."""
    if study.arm is None:
        return np.arange(len(data)), np.arange(0)
    column = data.column(study.arm.column, "arm")
    vaccine = column.matches([study.arm.vaccine], "arm.vaccine")
    placebo = np.zeros_like(vaccine) if study.arm.placebo is None else column.matches([study.arm.placebo], "arm.placebo")
    if (vaccine & placebo).any():
        raise StudyError("key 'arm': vaccine and placebo are the same value. Correct one of them.")
    if not column.present.all():
        column.refuse(~column.present, "the arm is blank", "Fill it in, or leave those rows out with `include`.")
    if others := int((~vaccine & ~placebo).sum()):
        counts["Left out: in another arm"] = others
    return np.flatnonzero(vaccine), np.flatnonzero(placebo)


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
        encoded = encode(_columns(data, sampling.covariates, "sampling.covariates"), study.categorical, len(data))
        notes += [note for note in encoded.notes if any(name in note for name in encoded.kinds if name not in covariates.names)]
        covariates = encoded.columns
    design, design_notes = read_design(data, sampling, ~np.isnan(readings.values), outcome, covariates)
    a = readings.values[design.measured]
    check_analysable(a, -np.inf, design.measured, outcome)
    policy, policy_notes = make_policy(shift, a, readings.floor, data.take(np.flatnonzero(design.measured)), study)
    check_analysable(a, policy.floor, design.measured, outcome)
    if outcome.binary and (cases := int(np.nansum(outcome.values[design.measured]))) < 10:
        notes.append(f"Only {counted(cases, 'case')} assayed: the intervals rest on large-sample theory and may mislead.")
    return MarkerData(Assay(a, column.name), design, policy, shift, notes + design_notes + policy_notes)
