"""From a marker's column to its values in phase two, and from those to what a curve needs."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array
from txshift.cohort.assays import Readings, read_assay
from txshift.cohort.auto_shifts import auto_deltas
from txshift.cohort.covariates import encode
from txshift.cohort.markers import (
    check_classes,
    check_lost_were_assayed,
    check_spread,
    check_varies_at_all,
    trend_range,
)
from txshift.cohort.outliers import far_out_notes
from txshift.cohort.policies import make_policy, off_grid_notes
from txshift.cohort.sampling import read_design, read_indicator
from txshift.cohort.selection import columns_of
from txshift.errors import counted
from txshift.estimation.data import Assay, Columns, Design, Response
from txshift.estimation.policy import Policy
from txshift.reading.joining import Joined
from txshift.study.model import Marker, Shift, Study

FEWEST_CASES = 10  # with fewer assayed, a curve's intervals may mislead


@dataclass(frozen=True)
class Measurement:
    """A marker that varies among enough of those assayed to be tested."""

    assay: Assay
    design: Design
    readings: Readings
    notes: list[str]


@dataclass(frozen=True)
class MarkerData:
    """A marker that can be shifted, too."""

    assay: Assay
    design: Design
    policy: Policy
    shift: Shift
    deltas: list[float]
    transform: str | None
    trend_range: tuple[float, float]
    notes: list[str]


@dataclass(frozen=True)
class Vaccinees:
    """The rows that markers are read from, with their outcome and covariates."""

    study: Study
    data: Joined
    outcome: Response
    covariates: Columns

    def measure(self, marker: Marker) -> Measurement:
        sampling, column = marker.sampling or self.study.sampling, self.data.column(marker.column, "markers")
        readings = read_assay(column, marker)
        V, covariate_notes = self._design_covariates(sampling.covariates)
        design, design_notes = read_design(self.data, sampling, ~np.isnan(readings.values), self.outcome, V)
        a = readings.values[design.measured]
        check_varies_at_all(a)
        check_classes(design.measured, self.outcome)
        notes = [*readings.notes, *covariate_notes, *far_out_notes(a), *self._few_cases(design), *design_notes]
        return Measurement(Assay(a, column.name), design, readings, notes)

    def for_curve(self, marker: Marker, measurement: Measurement) -> MarkerData:
        study, design, a = self.study, measurement.design, measurement.assay.values
        shift = study.shift.resolved(marker.shift)
        assayed = self.data.take(np.flatnonzero(design.measured))
        policy, notes = make_policy(shift, a, measurement.readings, assayed, study)
        check_spread(a, policy, shift.deltas)
        check_lost_were_assayed(design.measured, self.outcome)
        if isinstance(deltas := shift.deltas, str):
            W = self.covariates.values[design.measured]
            policy, deltas, unsupported = auto_deltas(policy, a, W, rough_weights(design, self.outcome))
            notes += unsupported
        notes = [*measurement.notes, *notes, *off_grid_notes(policy, deltas)]
        span = trend_range(deltas, study.msm)
        return MarkerData(measurement.assay, design, policy, shift, deltas, marker.transform, span, notes)

    def _design_covariates(self, names: list[str] | None) -> tuple[Columns, list[str]]:
        """With the notes on those that are not the study's covariates too."""
        if names is None:
            return self.covariates, []
        encoded = encode(columns_of(self.data, names, "sampling.covariates"), self.study.categorical, len(self.data))
        own = [name for name in encoded.kinds if name not in self.covariates.names]
        return encoded.columns, [note for note in encoded.notes if any(name in note for name in own)]

    def _few_cases(self, design: Design) -> list[str]:
        cases = int(np.nansum(self.outcome.values[design.measured]))
        if not self.outcome.binary or cases >= FEWEST_CASES:
            return []
        return [f"Only {counted(cases, 'case')} assayed: the intervals rest on large-sample theory and may mislead."]


def who_was_assayed(markers: Iterable[Marker], study: Study, data: Joined) -> list[Array]:
    """For each distinct set of people, who is in phase two with a value."""
    patterns = {}
    for marker in markers:
        has_value = ~np.isnan(read_assay(data.column(marker.column, "markers"), marker).values)
        if indicator := (marker.sampling or study.sampling).indicator:
            has_value &= read_indicator(data, indicator)
        patterns[has_value.tobytes()] = has_value
    return list(patterns.values())


def rough_weights(design: Design, outcome: Response) -> Array:
    """Phase two's weights before g is fitted: the design's, or else by the share assayed in each outcome class."""
    if design.probability is not None:
        return 1 / design.probability[design.measured]
    classes = outcome.classes[design.measured]
    return np.bincount(outcome.classes)[classes] / np.bincount(classes)[classes]
