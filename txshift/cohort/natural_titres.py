"""A marker in the placebo arm, as far as it shows what a variant would do to that arm's risk."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from txshift.arrays import Array, weighted_quantiles
from txshift.cohort.assays import read_marker
from txshift.cohort.calibration import assay_limits
from txshift.cohort.markers import FEWEST_VARYING, check_enough_non_cases
from txshift.cohort.measurements import Measurement, Participants, rough_weights
from txshift.errors import StudyError, Unanalysable
from txshift.estimation.assay_error import EXACT, Reliability
from txshift.estimation.data import AssayDesign, Assayed
from txshift.estimation.sample import NON_CASE, Sample
from txshift.learners.hinges import hinge_basis
from txshift.learners.likelihood import maximise_likelihood
from txshift.tuning import CENSORING_PRIOR, LOWEST_SHARE


class PlaceboPhaseTwo(NamedTuple):
    """What it takes to fit the placebo arm's own risk by titre."""

    assayed: Assayed
    design: AssayDesign
    floor: float | None
    reliability: Reliability


@dataclass(frozen=True)
class PlaceboTitres:
    """Who in the placebo arm has a titre to lose, and that arm's phase two or the reason why it has none."""

    weights: Array  # of the non-cases who have a value, over the arm; 0 for everyone else
    has_titre: Array  # those of them who are above the assay's floor, or else above the vaccinees' lowest
    lowest: float = np.inf  # that floor or value
    phase_two: PlaceboPhaseTwo | None = None
    obstacle: str = ""

    def share(self, among: Array | bool = True) -> float:
        """The share of non-cases who have a titre."""
        weights = self.weights * among
        return float(weights @ self.has_titre / weights.sum()) if weights.any() else 0.0


def read_placebo_titres(arm: Participants, vaccinees: Sample, measurement: Measurement) -> PlaceboTitres:
    """The placebo `arm`'s side of the `vaccinees`' `measurement`. Nothing in it stops their analysis."""
    nobody = np.zeros(arm.sample.size, bool)
    try:
        values = read_marker(arm.data, measurement.marker).values
    except (StudyError, Unanalysable):
        return PlaceboTitres(1.0 * nobody, nobody)
    assayed, lowest = ~np.isnan(values) & (arm.sample.design.classes == NON_CASE), measurement.assay_floor
    if lowest is None:
        weights = rough_weights(measurement.design, vaccinees)
        lowest = weighted_quantiles(measurement.assay.values, weights, np.array([LOWEST_SHARE]))[0]
    titres = PlaceboTitres(_weights(arm, measurement, values), assayed & (values > lowest), float(lowest))
    try:
        return replace(titres, phase_two=_phase_two(arm, measurement))
    except Unanalysable as reason:
        return replace(titres, obstacle=str(reason))
    except StudyError:
        return replace(titres, obstacle="the study's `sampling` does not fit it")


def _weights(arm: Participants, measurement: Measurement, values: Array) -> Array:
    """The non-cases' weights, by the study's design or else by their covariates. Trials often sample by serostatus."""
    non_cases = arm.sample.design.classes == NON_CASE
    assayed, V = ~np.isnan(values) & non_cases, arm.sample.covariates
    if not assayed.any() or assayed[non_cases].all():
        return 1.0 * assayed
    with suppress(StudyError):
        design = arm.design(measurement.marker.model_copy(update={"adjust": []}), ~np.isnan(values))[0]
        if design.probability is not None:
            return np.divide(1, design.probability, out=np.zeros(len(values)), where=design.measured & non_cases)
        assayed, V = design.measured & non_cases, design.covariates
    basis = hinge_basis(V.unpooled.values)
    X, precision = (
        np.column_stack([np.ones(len(values)), basis.values]),
        np.append(0, CENSORING_PRIOR.of(basis.bends) ** -2.0),
    )
    return assayed / expit(X @ maximise_likelihood(X, 1.0 * assayed, 1.0 * non_cases, precision, "binomial")[0])


def _phase_two(arm: Participants, of_vaccinees: Measurement) -> PlaceboPhaseTwo:
    marker = of_vaccinees.marker.model_copy(update={"adjust": [], "replicate": None})
    own = replace(arm.measure(marker), error=of_vaccinees.error)
    check_enough_non_cases(own.design.measured, arm.sample)
    W = arm.sample.covariates.take(own.design.measured)
    if calibration := arm.calibration(own, W):
        own = own.calibrated(calibration)
    limits = assay_limits(own.assay.values, own.assay_floor, own.readings.has_ceiling)
    if limits.between(own.assay.values).sum() < FEWEST_VARYING:
        raise Unanalysable(f"under {FEWEST_VARYING} of its values are within the assay's limits")
    reliability = calibration.reliability if calibration else EXACT
    return PlaceboPhaseTwo(Assayed(own.assay, W, limits), own.design, own.assay_floor, reliability)
