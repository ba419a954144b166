"""Refuse, before any fit, a study's own learner that cannot do its stage."""

from typing import Any

from txshift.arrays import Array
from txshift.cohort.assembly import Cohort
from txshift.errors import StudyError
from txshift.learners.presets import STAGES, Role, is_named
from txshift.stages.roles import Assayed, for_density, on_marker, on_phase_one
from txshift.study.model import Study


def check_entries(study: Study) -> None:
    for stage, entry in _own_learners(study).items():
        _check(stage, entry)


def check_on_data(study: Study, cohort: Cohort) -> None:
    own, W, y = _own_learners(study), cohort.covariates, cohort.outcome
    for marker in cohort.markers.values() if own else ():
        V, assayed = (
            marker.design.covariates,
            Assayed(marker.assay, W.take(marker.design.measured), marker.policy.piles),
        )
        seen = {
            "sampling": on_phase_one("sampling", V, y),
            "eif": on_phase_one("eif", W.beside(V), y),
            "outcome": on_marker("outcome", assayed, y.binary),
            "censoring": on_marker("censoring", assayed, binary=True),
            "density": for_density(assayed),
        }
        for stage, entry in own.items():
            _check(stage, entry, *seen[stage])


def _own_learners(study: Study) -> dict[str, Any]:
    entries = {stage: getattr(study.learners, stage) for stage in STAGES}
    return {stage: entry for stage, entry in entries.items() if entry is not None and not is_named(stage, entry)}


def _check(stage: str, entry: Any, X: Array | None = None, role: Role | None = None) -> None:
    from txshift.learners.catalog import check_learner  # imports scikit-learn, which named learners do not need yet

    try:
        check_learner(stage, entry, role, X)
    except (ValueError, TypeError) as error:
        raise StudyError(f"key 'learners.{stage}': {error}") from None
