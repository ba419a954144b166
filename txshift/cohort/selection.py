"""Who is analysed, in which arm and in what order. Everyone left out is counted."""

from collections.abc import Sequence

import numpy as np

from txshift.arrays import Array
from txshift.cohort.assays import plain_numbers
from txshift.cohort.covariates import read_covariate
from txshift.cohort.phase_two import check_baseline, check_include, filter_notes
from txshift.errors import StudyError
from txshift.reading.column import Column
from txshift.reading.joining import Joined
from txshift.reading.spelling import fold
from txshift.reading.table import Table
from txshift.study.model import Marker, Study

TIME = "the follow-up time"


def columns_of(data: Joined, names: Sequence[str], key: str = "covariates") -> list[Column]:
    return [data.column(name, key) for name in names]


def adjusters_of(study: Study) -> list[str]:
    """Every column used as a covariate, for the analysis or for a sampling model."""
    designs = [study.sampling, *(marker.sampling for marker in study.markers if marker.sampling)]
    return list(dict.fromkeys([*study.covariates, *(name for design in designs for name in design.covariates or [])]))


def check_roles(study: Study, markers: dict[str, Marker], data: Joined) -> None:
    def column_of(name: str, key: str) -> str:
        return data.spelling(name, key)

    roles = {column_of(study.outcome.column, "outcome"): "the outcome"}
    if study.outcome.time and roles.setdefault(column_of(study.outcome.time, "outcome.time"), TIME) != TIME:
        raise StudyError("key 'outcome': `column` is the event and `time` its day, so they must be two columns.")
    roles |= {data.ids.name: "the id"} if data.ids else {}
    roles |= {column_of(study.arm.column, "arm"): "the arm"} if study.arm else {}
    for key, names, role in (
        ("markers", [marker.column for marker in markers.values()], "a marker"),
        ("covariates", adjusters_of(study), "a covariate"),
    ):
        for name in names:
            column = column_of(name, key)
            if roles.setdefault(column, role) != role:
                raise StudyError(
                    f"{data.column(name, key).file}, column {column!r}: it is {roles[column]}, so it cannot also be "
                    f"{role}. Remove it from `{key}`."
                )
    if study.by and (role := roles.get(column_of(study.by, "by"), "a covariate")) != "a covariate":
        raise StudyError(f"key 'by': {study.by!r} is {role}. Subgroups come from a column known at baseline.")
    for name in dict.fromkeys(it.column for marker in markers.values() for it in marker.adjust):
        if (role := roles.get(column_of(name, "markers.adjust"), "a marker")) != "a marker":
            raise StudyError(f"key 'markers.adjust': {name!r} is {role}. `adjust` is for other phase-two measurements.")
    for name in study.categorical:
        if fold(name) not in map(fold, adjusters_of(study)):
            raise StudyError(f"key 'categorical': {name!r} is not among the covariates. Add it there, or remove it.")


def eligible(study: Study, markers: dict[str, Marker], data: Joined, counts: dict[str, int]) -> Joined:
    def keep(kept: Array, reason: str) -> Joined:
        if not kept.all():
            counts[f"Left out: {reason}"] = int((~kept).sum())
        if not kept.any():
            raise StudyError(f"{data.tables[0].name}: nobody is left once those with {reason} are left out.")
        return data.take(np.flatnonzero(kept))

    everyone = data
    for name, wanted in study.include.items():
        column = data.column(name, "include")
        matches = column.matches(wanted, "include")
        counts |= {f"Left out: {name} is blank": int((~column.present).sum())} if not column.present.all() else {}
        data = data.take(np.flatnonzero(column.present))
        data = keep(matches[column.present], f"{name} not {' or '.join(map(str, wanted))}")
    if len(data) < len(everyone):
        data.notes += _include_notes(study, markers, everyone, data)
    covariates, outcome = columns_of(data, adjusters_of(study)), data.column(study.outcome.column, "outcome")
    bare = ~np.any([column.present for column in [outcome, *covariates]], axis=0)
    if covariates and bare.any():
        outcome.refuse(bare, "there is no outcome and no covariate", "Remove rows that are notes, totals or padding.")
    if not all(column.present.all() for column in covariates):
        vaccinees = data.take(arms(study, data, {})[0])
        check_baseline(columns_of(vaccinees, adjusters_of(study)), _marker_columns(markers, vaccinees))
    for column in covariates:
        if study.missing_covariates == "error" and not column.present.all():
            column.refuse(~column.present, "a covariate is missing", "Fill it in, or set `missing_covariates: impute`.")
    if study.missing_covariates == "drop" and covariates:
        data = keep(np.all([column.present for column in covariates], axis=0), "a missing covariate")
    return data


def _marker_columns(markers: dict[str, Marker], data: Joined) -> list[Column]:
    return columns_of(data, [marker.column for marker in markers.values()], "markers")


def _include_notes(study: Study, markers: dict[str, Marker], everyone: Joined, included: Joined) -> list[str]:
    if study.arm:
        everyone = everyone.take(np.flatnonzero(everyone.column(study.arm.column, "arm").equal_to(study.arm.vaccine)))
    case = True if study.outcome.case is None else study.outcome.case
    return check_include(
        np.isin(everyone.positions[0], included.positions[0]),
        columns_of(everyone, list(study.include), "include"),
        _marker_columns(markers, everyone),
        everyone.column(study.outcome.column, "outcome").equal_to(case),
    )


def where_notes(study: Study, whole: Table, data: Joined) -> list[str]:
    """The first file's `where` cuts the cohort as `include` does. `whole` is that file before the filter."""
    if not study.data or not study.data[0].where or study.data[0].long or study.outcome.column not in whole:
        return []
    outcome = whole.column(study.outcome.column, "outcome")
    kept = np.isin(outcome.content.rows, data.tables[0].column(study.outcome.column, "outcome").content.rows)
    cases = outcome.equal_to(True if study.outcome.case is None else study.outcome.case)
    if study.arm and study.arm.column in whole:
        vaccinees = whole.column(study.arm.column, "arm").equal_to(study.arm.vaccine)
        kept, cases = kept[vaccinees], cases[vaccinees]
    filters = [whole.column(name, "data.where") for name in study.data[0].where]
    return filter_notes(kept, filters, cases) if kept.any() else []


def canonical_order(study: Study, markers: dict[str, Marker], data: Joined) -> Array:
    """By id, or without one by content, so that the order of a file's rows changes nothing."""
    if data.ids:
        ids = data.ids.tokens
        return np.array(sorted(range(len(ids)), key=lambda row: (len(ids[row]), ids[row])))
    covariates = sorted(columns_of(data, adjusters_of(study)), key=lambda column: fold(column.name))
    keys = [np.unique(read_covariate(column, study.categorical), return_inverse=True)[1] for column in covariates]
    keys.append(np.unique(data.column(study.outcome.column, "outcome").tokens, return_inverse=True)[1])
    if study.outcome.time:
        keys.append(data.column(study.outcome.time, "outcome.time").loose_numbers)
    # Markers come last, so that a new one only reorders rows that the others cannot tell apart.
    keys += [plain_numbers(data.column(marker.column, "markers")) for marker in markers.values()]
    keys += [np.unique(data.column(name, key).tokens, return_inverse=True)[1] for name, key in _others(study, markers)]
    return np.lexsort(keys[::-1])


def _others(study: Study, markers: dict[str, Marker]) -> list[tuple[str, str]]:
    """The columns of baselines, of what is held fixed and of subgroups, each with its key."""
    readings = [reading for marker in markers.values() for reading in (marker, *marker.adjust)]
    names = [*(it.baseline for it in readings), *(it.column for marker in markers.values() for it in marker.adjust)]
    return [(name, "markers") for name in dict.fromkeys(names) if name] + ([(study.by, "by")] if study.by else [])


def arms(study: Study, data: Joined, counts: dict[str, int]) -> tuple[Array, Array]:
    """The rows of the vaccine arm and of the placebo arm."""
    if study.arm is None:
        return np.arange(len(data)), np.arange(0)
    column = data.column(study.arm.column, "arm")
    vaccine = column.matches([study.arm.vaccine], "arm.vaccine")
    placebo = (
        np.zeros_like(vaccine) if study.arm.placebo is None else column.matches([study.arm.placebo], "arm.placebo")
    )
    if (vaccine & placebo).any():
        raise StudyError("key 'arm': vaccine and placebo are the same value. Correct one of them.")
    if not column.present.all():
        column.refuse(~column.present, "the arm is blank", "Fill it in, or leave those rows out with `include`.")
    _, which, sizes = np.unique(column.tokens, return_inverse=True, return_counts=True)
    stray = ~vaccine & ~placebo & (sizes[which] < 0.02 * len(which))
    if stray.any():
        remedy = "Correct it if it is a slip. If it is another arm, list the arms to keep under `include`."
        column.refuse(stray, "there is a value too rare to be an arm", remedy)
    if others := int((~vaccine & ~placebo).sum()):
        counts["Left out: in another arm"] = others
    return np.flatnonzero(vaccine), np.flatnonzero(placebo)
