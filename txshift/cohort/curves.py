"""From a cohort whose markers can be tested to one that has curves, subgroups and bridges."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from txshift.cohort.bridges import check_has_a_marker, coded_like_vaccinees, read_bridge
from txshift.cohort.covariates import Encoded
from txshift.cohort.measurements import MarkerData, Participants
from txshift.cohort.natural_titres import read_placebo_titres
from txshift.cohort.placebo_markers import read_placebo_marker
from txshift.cohort.record import Cohort
from txshift.cohort.subgroups import find_subgroups
from txshift.cohort.waning import WaningReader
from txshift.errors import Unanalysable
from txshift.reading.joining import Joined
from txshift.reading.spelling import fold
from txshift.study.model import Marker
from txshift.tuning import FEWEST_PLACEBO_ASSAYS
from txshift.words import NOT_SELECTED


@dataclass(frozen=True)
class Curves:
    markers: Mapping[str, Marker]
    vaccinees: Participants
    covariates: Encoded
    new_samples: Mapping[str, Joined]  # each bridge's data
    waning: WaningReader | None  # if there are times

    def added(self, cohort: Cohort, names: Iterable[str], most: int | None = None) -> Cohort:
        """With curves for the first `most` of `names` that can have one. As many again may have only their levels."""
        tested, skipped = dict(cohort.measurements), dict(cohort.skipped)
        shifted: dict[str, MarkerData] = {}
        with_curve, with_levels = set[str](), set[str]()
        for name in names:
            if len(with_curve) == most:
                break
            try:
                tested[name] = tested.get(name) or self.vaccinees.measure(self.markers[name])
                marker = self.vaccinees.for_curve(tested[name])
            except Unanalysable as reason:
                skipped[name] = str(reason)
                continue
            if len(chosen := with_levels if marker.is_by_level and marker.deltas == [0] else with_curve) != most:
                chosen.add(name)
                shifted[name] = marker
        skipped |= {name: NOT_SELECTED for name in tested if name not in shifted and name not in skipped}
        skipped = {name: skipped[name] for name in self.markers if name in skipped}
        cohort = replace(cohort, measurements=tested, markers=shifted, skipped=skipped)
        return self._with_waning(self._with_placebo(self._with_bridges(self._with_subgroups(cohort))))

    def _with_waning(self, cohort: Cohort) -> Cohort:
        if self.waning is None:
            return cohort
        courses = {
            name: self.waning.read(name, cohort.measurements[name], marker, cohort.placebo_titres.get(name))
            for name, marker in cohort.markers.items()
            if self.markers[name].waning
        }
        markers = {
            name: replace(marker, notes=[*marker.notes, *courses[name].notes]) if name in courses else marker
            for name, marker in cohort.markers.items()
        }
        return replace(cohort, courses=courses, markers=markers)

    def _with_subgroups(self, cohort: Cohort) -> Cohort:
        by, arm = self.vaccinees.study.by, self.vaccinees.study.arm
        if by is None:
            return cohort
        is_by_arm = arm is not None and fold(arm.column) == fold(by)
        columns = self.vaccinees.data.column(by, "by"), cohort.placebo_data.column(by, "by")
        both = cohort.vaccine, cohort.placebo
        groups, notes = find_subgroups(columns, both, cohort.measurements, cohort.markers, is_by_arm)
        return replace(cohort, subgroups=groups, notes=[*cohort.notes, *notes])

    def _with_bridges(self, cohort: Cohort) -> Cohort:
        study, markers = self.vaccinees.study, {name: cohort.measurements[name] for name in cohort.markers}
        bridges = {}
        for name, data in self.new_samples.items():
            check_has_a_marker(name, data, self.markers.values())
            bridge = read_bridge(data, study, markers, self.covariates)
            samples = {
                marker: cohort.markers[marker].on_its_scale(new, np.ones(len(new.a)))
                for marker, new in bridge.samples.items()
            }
            bridges[name] = replace(bridge, samples=samples)
        return replace(cohort, bridges=bridges)

    def _in_placebo(self, name: str, cohort: Cohort) -> bool:
        """Whether the placebo arm has enough values of a marker to show whether they vary."""
        return bool(
            cohort.placebo_data.column(self.markers[name].column, "markers").present.sum() >= FEWEST_PLACEBO_ASSAYS
        )

    def _with_placebo(self, cohort: Cohort) -> Cohort:
        """The cohort, with the placebo arm's covariates and assays if an estimand needs them."""
        study = self.vaccinees.study
        placebo = cohort.placebo
        wanted = [
            name
            for name, own in cohort.markers.items()
            if cohort.drops(name) or self.markers[name].waning or own.decides_dropout or self._in_placebo(name, cohort)
        ]
        if placebo is None or not (cohort.bridges or study.reads_placebo_assays or wanted):
            return cohort
        W, notes = coded_like_vaccinees(cohort.placebo_data, self.covariates)
        arm = Participants(study, cohort.placebo_data, placebo.given(cohort.vaccine.covariates._replace(values=W)))
        titres = {name: read_placebo_titres(arm, cohort.vaccine, cohort.measurements[name]) for name in wanted}
        cohort = replace(cohort, placebo_W=W, placebo_titres=titres, notes=[*cohort.notes, *notes])
        if not study.reads_placebo_assays:
            return cohort
        found = {name: read_placebo_marker(arm, cohort.measurements[name], own) for name, own in cohort.markers.items()}
        return replace(cohort, placebo_markers=found)
