"""The study's markers: found among the columns, each with its design and policy or the reason it is left out."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import compress

import numpy as np

from txshift.arrays import Array
from txshift.cohort.assays import Readings
from txshift.cohort.piles import find_piles, pile_notes
from txshift.cohort.sampling import CLASS_NAMES
from txshift.errors import StudyError, Unanalysable, counted, listing
from txshift.estimation.data import Assay, Design, Response
from txshift.estimation.msm import msm_terms, projection
from txshift.estimation.policy import NO_PILES, Piles, Policy
from txshift.limits import check_limit
from txshift.reading.column import fold
from txshift.reading.joining import Joined
from txshift.reading.table import no_such_column
from txshift.study.model import ByCovariate, Marker, Msm, Shift, Study

FEWEST_DISTINCT = 5
FEWEST_VARYING = 10


@dataclass(frozen=True)
class MarkerData:
    assay: Assay
    design: Design
    policy: Policy
    shift: Shift
    transform: str | None
    trend_range: tuple[float, float]
    notes: list[str]


def find_markers(study: Study, data: Joined) -> dict[str, Marker]:
    """Each marker by name, with patterns expanded. A column named outright keeps its own settings."""
    names = data.names
    folded = {fold(name) for name in names}
    outright = {fold(marker.column) for marker in study.markers}
    found: dict[str, Marker] = {}
    for marker in study.markers:
        if fold(marker.column) in folded:
            name = marker.name or marker.column
            if name in found:
                raise StudyError(f"key 'markers': {name!r} is listed twice. List each marker once.")
            found[name] = marker
            continue
        pattern = re.sub(r"\[", "[[]", fold(marker.column))
        matching = [name for name in names if fnmatchcase(fold(name), pattern)]
        if not matching:
            raise no_such_column(marker.column, "markers", data.tables)
        for name in matching:
            expanded = marker.model_copy(update={"column": name})
            if fold(name) not in outright and found.setdefault(name, expanded) != expanded:
                raise StudyError(
                    f"{data.column(name, 'markers').file}: column {name!r} matches two patterns under `markers` with "
                    "different settings. Narrow one of them, or list that column by name."
                )
    check_limit("markers", len(found), "The study", "Split the panel over several studies.")
    return found


def _given_weights(shift: Shift, msm: Msm) -> Array:
    return np.ones(len(shift.deltas)) if isinstance(msm.weights, str) else np.array(msm.weights)


def trend_range(shift: Shift, msm: Msm) -> tuple[float, float]:
    """The outermost shifts that have weight in the working model."""
    used = list(compress(shift.deltas, _given_weights(shift, msm))) or shift.deltas
    return min(used), max(used)


def check_shift(shift: Shift, msm: Msm) -> None:
    if shift.policy != "bounded" and (shift.lower is not None or shift.upper is not None):
        raise StudyError("key 'shift': lower and upper apply only to `policy: bounded`. Add that, or remove them.")
    weights = _given_weights(shift, msm)
    if len(weights) != len(shift.deltas):
        raise StudyError(f"key 'msm.weights': give one weight for each of the {len(shift.deltas)} shifts.")
    terms = msm_terms(np.array(shift.deltas), msm.model, msm.knots, msm.degree)
    if projection(terms, weights) is None and (len(weights) > 1 or msm.model != "linear"):
        raise StudyError(
            f"key 'msm': the shifts {listing(shift.deltas, 9)} do not determine a {msm.model} model's "
            f"{len(terms)} terms. Add shifts, on both sides of any knot, or simplify the model."
        )


def check_analysable(a: Array, piles: Piles, measured: Array, outcome: Response) -> None:
    """`a` holds the values in phase two."""
    if not len(a):
        raise Unanalysable("no participant in phase two has a value")
    ties = np.unique(a, return_counts=True)[1]
    if len(ties) == 1:
        raise Unanalysable(f"constant: all {len(a):,} assayed values are the same")
    if len(ties) < FEWEST_DISTINCT:
        raise Unanalysable(f"nearly constant: it takes only {len(ties)} different values")
    if len(a) - ties.max() < FEWEST_VARYING:
        raise Unanalysable(
            f"nearly constant: only {len(a) - ties.max()} of {len(a):,} values differ from the commonest"
        )
    spread = a[piles.between(a)]
    if len(spread) < FEWEST_VARYING or len(np.unique(spread)) < FEWEST_DISTINCT:
        where = "above the floor" if np.isinf(piles.high) else "away from the assay's limits"
        raise Unanalysable(f"only {counted(len(spread), 'value')} {where}, too few or too alike")
    if outcome.binary and 0 < (controls := np.sum(outcome.classes[measured] == 0)) < FEWEST_VARYING:
        raise Unanalysable(f"only {counted(controls, 'non-case')} assayed, too few to stand for the rest")
    # Those lost to follow-up count too: without any of them, nothing shows how loss depends on the marker.
    for absent in np.setdiff1d(outcome.classes, outcome.classes[measured]):
        raise Unanalysable(
            f"none of the {CLASS_NAMES[absent] if outcome.binary or absent else 'participants'} was assayed"
        )


def make_policy(shift: Shift, a: Array, readings: Readings, assayed: Joined, study: Study) -> tuple[Policy, list[str]]:
    """The policy over phase two, whose rows are `assayed` and whose values are `a`."""
    expects_floor = readings.has_floor or (shift.policy == "responders" and readings.floor is None)
    found = find_piles(a, expects_floor, readings.has_ceiling)
    notes = pile_notes(a, found, shift.policy, readings.floor is not None)
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    # Only piles that the policy can leave in place are modelled. One that it always moves is flagged instead.
    floor, piles = -np.inf, NO_PILES
    if shift.policy == "responders":
        floor = found.low if readings.floor is None else readings.floor
        piles = Piles(floor) if (a <= floor).any() else NO_PILES
    if shift.policy == "bounded":
        piles = found
        lower = (
            max(float(a.min()), found.low)
            if shift.lower is None
            else _per_participant(shift.lower, "lower", assayed, study)
        )
        upper = (
            min(float(a.max()), found.high)
            if shift.upper is None
            else _per_participant(shift.upper, "upper", assayed, study)
        )
        if np.any(lower >= upper):
            raise StudyError("key 'shift': lower must be below upper. Both are on the marker's analysed scale.")
        if np.all(lower < a.min() - np.ptp(a)) or np.all(upper > a.max() + np.ptp(a)):
            notes.append("A bound lies far outside the marker's values. Bounds are on the scale after any transform.")
    multiplier = _per_participant(shift.multiplier, "multiplier", assayed, study)
    return Policy(shift.scale, multiplier, lower, upper, floor, piles, found), notes


def _per_participant(setting: float | ByCovariate, name: str, assayed: Joined, study: Study) -> Array | float:
    if not isinstance(setting, ByCovariate):
        return setting
    key = f"shift.{name}"
    column = assayed.column(setting.covariate, key)
    if fold(setting.covariate) not in map(fold, study.covariates):
        raise StudyError(f"key {key!r}: a shift may depend only on covariates. Add {column.name!r} to `covariates`.")
    values = column.numbers() if setting.values is None else np.full(len(assayed), np.nan)
    for level, value in (setting.values or {}).items():
        values[column.equal_to(level)] = value
    if np.isnan(values).any():
        column.refuse(
            np.isnan(values), f"key {key!r} has no value", "Fill in blanks, and list every level under `values`."
        )
    return values
