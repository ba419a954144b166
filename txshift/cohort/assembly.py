"""From a study and its joined tables to the cohort."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from txshift.cohort.arms import read_arms
from txshift.cohort.balance import balance_doubts
from txshift.cohort.calendar import date_covariates, in_years, with_entry, with_years
from txshift.cohort.calibration import read_error
from txshift.cohort.circumstances import read_circumstances
from txshift.cohort.comparison import compare_arms
from txshift.cohort.composites import as_columns, find_composites, with_composites
from txshift.cohort.covariates import encode
from txshift.cohort.curves import Curves
from txshift.cohort.designs import for_design, matched_notes
from txshift.cohort.doubts import Doubt, weighed
from txshift.cohort.early import check_is_far_enough, with_interim_horizon
from txshift.cohort.intervals import for_intervals
from txshift.cohort.labels import read_labels
from txshift.cohort.markers import check_shift, find_markers
from txshift.cohort.measurements import Measurement, Participants
from txshift.cohort.modifiers import read_modifiers
from txshift.cohort.phase_two import whole_cohort_warnings
from txshift.cohort.record import Cohort
from txshift.cohort.roles import check_roles
from txshift.cohort.screening import MOST_MEASURED, Screen, screen
from txshift.cohort.selection import columns_of, select
from txshift.cohort.sets import read_sets
from txshift.cohort.subgroups import MOST_GROUPS
from txshift.cohort.waning import FollowedArm, VisitFiles, WaningReader
from txshift.errors import StudyError, Unanalysable, listing
from txshift.estimation.data import AssayDesign
from txshift.estimation.sample import Sample
from txshift.reading.joining import Joined
from txshift.study.model import Marker, Study

STAND_INS = 3
NAIVE = (
    "With `correction: naive` every risk and mean describes those assayed, not the cohort, and is biased by the "
    "sampling."
)


def assemble(
    study: Study, data: Joined, new_samples: Mapping[str, Joined], visits: VisitFiles, doubts: list[Doubt]
) -> Cohort:
    """`new_samples` has the data of each bridge, and `doubts` those that reading the files raised."""
    everyone = data
    composites = find_composites(study, data)
    study, data = as_columns(study, composites), with_composites(data, composites)
    study, of_design = for_design(study, data)
    dates = date_covariates(study, data)
    data, new_samples = (
        with_years(data, dates, study),
        {name: with_years(it, dates, study) for name, it in new_samples.items()},
    )
    covariates = [in_years(name) if name in dates else name for name in study.covariates]
    study = for_intervals(study.model_copy(update={"covariates": covariates}), data)
    every_marker = find_markers(study, data)
    check_roles(study, every_marker, data)
    _check_shifts(study, every_marker)
    is_screened = study.curves is not None and len(every_marker) > MOST_MEASURED
    # In a vast panel the first markers stand for all, in showing who was assayed.
    markers = dict(islice(every_marker.items(), MOST_MEASURED)) if is_screened else every_marker
    counts = {"In the data": len(data)}
    selected, of_selection = select(study, markers, data, counts)
    study, interim = with_interim_horizon(study, selected)
    check_is_far_enough(study, markers, selected, counts)
    study, data = with_entry(study, selected.data, selected.clock) if selected.clock else (study, selected.data)
    selected = selected._replace(data=data)
    in_vaccine, in_placebo = np.flatnonzero(selected.vaccinated), np.flatnonzero(~selected.vaccinated)
    read = read_arms(study, markers, selected)
    vaccinees, outcome = data.take(in_vaccine), read.vaccine.outcome
    if (keys := study.keys_about_risks if study.has_cohort else ["design"]) and not outcome.binary:
        raise StudyError(f"key {keys[0]!r} is about risks, but the outcome {outcome.name} is continuous. Remove it.")
    encoded = encode(columns_of(vaccinees, study.covariates), study.categorical, len(vaccinees))
    notes = [NAIVE, *encoded.notes] if study.correction == "naive" else encoded.notes
    _count_arm(counts, _arm_names(study)[0], read.vaccine)
    placebo, placebo_notes = _placebo_arm(study, data.take(in_placebo), read.placebo, counts)
    people = Participants(study, vaccinees, read.vaccine.given(encoded.columns))
    if composites := {name: it.fitted(people) for name, it in composites.items()}:
        data = with_composites(data, composites)
        people = replace(people, data=data.take(in_vaccine))
        new_samples = {name: with_composites(it, composites) for name, it in new_samples.items()}
    tested, screened = ({}, screen(every_marker, people)) if is_screened else _measured(markers, people)
    designs = [it.design for it in tested.values()] + [it.design for it in screened.blocks]
    if not designs:
        reasons = listing(f"{name} ({reason})" for name, reason in screened.untested.items())
        raise StudyError(
            f"{data.tables[0].name}: no marker can be analysed: {reasons}. Check `markers` and `sampling`."
        )
    of_balance = list(_balance(people, designs))
    warnings, confirmed = weighed([*doubts, *of_selection, *of_balance], study)
    if study.has_cohort and not study.sampling.whole_cohort:
        warnings += whole_cohort_warnings(study, vaccinees, np.any([it.measured for it in designs], axis=0), outcome)
    of_design += matched_notes(people.sample, counts)
    notes = [*data.notes, *interim, *of_design, *read.notes, *warnings, *confirmed, *notes, *placebo_notes]
    ids = vaccinees.ids.as_ids() if vaccinees.ids else vaccinees.positions[0]
    kinds = read.kinds | encoded.kinds
    comparison, uncompared = compare_arms(study, selected, people.sample, placebo) if placebo else (None, [])
    cohort = Cohort(
        data=people.data,
        placebo_data=data.take(in_placebo),
        labels=read_labels(study, data),
        ids=ids,
        covariates=covariates,
        vaccine=people.sample,
        measurements=tested,
        markers={},
        skipped=screened.untested,
        errors={name: error for name, marker in every_marker.items() if (error := read_error(people.data, marker))},
        placebo=placebo,
        comparison=comparison,
        uncompared=uncompared,
        circumstances=read_circumstances(study, every_marker, selected.take(in_vaccine), of_balance),
        counts=counts,
        kinds=kinds,
        notes=notes,
        warnings=warnings,
        time_to_event=read.timing,
        screened=screened,
        composites=composites,
        sets=read_sets(every_marker, people),
        modifiers=read_modifiers(study, people.data),
        has_risk=study.has_cohort or study.design.incidence is not None,
    )
    waning = None
    if read.events:
        files = {
            name: visits(marker.waning) for name, marker in every_marker.items() if marker.waning and marker.waning.time
        }
        arms = (FollowedArm(data.take(rows), read.events.take(rows)) for rows in (in_vaccine, in_placebo))
        waning = WaningReader(study, files, everyone, *arms)
    curves = Curves(
        markers=every_marker,
        vaccinees=people,
        covariates=encoded,
        new_samples=new_samples,
        waning=waning,
    )
    if study.curves is None or len(tested) + len(screened.names) <= study.curves:
        return curves.added(cohort, [*tested, *screened.names])
    # Until the evidence is known, some curves stand in, so that whatever is wrong with the study shows now.
    choose = partial(curves.added, replace(cohort, is_selected=True), most=study.curves)
    return replace(curves.added(cohort, [*tested, *screened.names[:STAND_INS]]), choose=choose)


def _balance(people: Participants, designs: list[AssayDesign]) -> Iterator[Doubt]:
    study = people.study
    keys = {study.by: "by", study.arm.column if study.arm and study.pools_arms else None: "arm"}
    columns = [people.data.column(name, key) for name, key in keys.items() if name]
    groups = {it.name: it.levels for it in columns if len(set(it.levels)) <= MOST_GROUPS}
    for design in {it.measured.tobytes(): it for it in designs}.values():
        yield from balance_doubts(design, people.sample, groups)


def _check_shifts(study: Study, markers: dict[str, Marker]) -> None:
    """A pattern's markers share one shift, which is checked once."""
    distinct = {(id(marker.shift), marker.base): (name, marker) for name, marker in reversed(markers.items())}
    for name, marker in distinct.values():
        check_shift(name, study.shift.resolved(marker.shift), marker.base, study.msm)


def _placebo_arm(
    study: Study, data: Joined, arm: Sample | None, counts: dict[str, int]
) -> tuple[Sample | None, list[str]]:
    """The `arm` with the covariates that its risk needs, if it can give an efficacy; and notes."""
    if arm is None:
        return None, []
    _count_arm(counts, _arm_names(study)[1], arm)
    if not arm.outcome.cases.any():
        return None, ["Efficacy is not estimated: it needs a binary outcome and a case in the placebo arm."]
    # The placebo arm's covariates matter only for its losses to follow-up.
    has_losses = arm.times.censored.any() if arm.times else not arm.outcome.observed.all()
    adjusters = encode(columns_of(data, study.covariates if has_losses else []), study.categorical, len(data))
    return arm.given(adjusters.columns), [f"Placebo arm: {note}" for note in adjusters.notes]


def _measured(markers: dict[str, Marker], vaccinees: Participants) -> tuple[dict[str, Measurement], Screen]:
    """Those that can be tested, and a screen that holds only the reason for each other."""
    tested, untested = {}, {}
    for name, marker in markers.items():
        try:
            tested[name] = vaccinees.measure(marker)
        except Unanalysable as reason:
            untested[name] = str(reason)
    return tested, Screen(untested=untested)


def _arm_names(study: Study) -> tuple[str, str]:
    """What those analysed and the unvaccinated are called in the counts."""
    if study.has_cohort:
        return "Vaccine arm" if study.arm else "Cohort", "Placebo arm"
    return "Vaccinated" if study.arm else "Sample", "Unvaccinated"


def _count_arm(counts: dict[str, int], arm: str, sample: Sample) -> None:
    outcome, times, cluster = sample.outcome, sample.times, sample.design.cluster
    if times and times.are_intervals:
        counts |= {f"{arm}: intervals": sample.size, f"{arm}: events": int(outcome.cases.sum())}
        return
    counts[f"{arm}: analysed"] = sample.size
    if outcome.binary:
        counts[f"{arm}: cases"] = int(np.nansum(outcome.values))
    if cluster is not None:
        counts[f"{arm}: clusters"] = len(set(cluster))
    if cluster is not None and outcome.binary:
        counts[f"{arm}: clusters with a case"] = len(set(cluster[outcome.cases]))
    if times is None:
        counts[f"{arm}: lost to follow-up"] = int((~outcome.observed).sum())
        return
    early = times.time < times.horizon
    if competing := int(np.sum(times.ended & early & (outcome.values == 0))):
        counts[f"{arm}: competing events"] = competing
    counts[f"{arm}: censored before the horizon"] = int(np.sum(times.censored & early))
