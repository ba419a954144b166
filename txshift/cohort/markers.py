"""The study's markers: found among the columns, and the reasons for which one has no curve or no test."""

import re
from fnmatch import fnmatchcase
from itertools import compress

import numpy as np

from txshift.arrays import Array
from txshift.cohort.sampling import CLASS_NAMES
from txshift.errors import StudyError, Unanalysable, counted, listing
from txshift.estimation.data import Response
from txshift.estimation.msm import msm_terms, projection
from txshift.estimation.policy import Policy
from txshift.limits import check_limit
from txshift.reading.column import fold
from txshift.reading.joining import Joined
from txshift.reading.table import no_such_column
from txshift.study.model import Marker, Msm, Shift, Study

FEWEST_DISTINCT = 5
FEWEST_VARYING = 10


def find_markers(study: Study, data: Joined) -> dict[str, Marker]:
    """Each marker by name, with patterns expanded. A column named outright keeps its own settings."""
    names = data.names
    folded = {fold(name) for name in names}
    outright = {data.column(it.column, "markers").name for it in study.markers if fold(it.column) in folded}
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
            if data.column(name, "markers").name not in outright and found.setdefault(name, expanded) != expanded:
                raise StudyError(
                    f"{data.column(name, 'markers').file}: column {name!r} matches two patterns under `markers` with "
                    "different settings. Narrow one of them, or list that column by name."
                )
    check_limit("markers", len(found), "The study", "Split the panel over several studies.")
    return found


def _given_weights(deltas: list[float], msm: Msm) -> Array:
    return np.ones(len(deltas)) if isinstance(msm.weights, str) else np.array(msm.weights)


def trend_range(deltas: list[float], msm: Msm) -> tuple[float, float]:
    """The outermost shifts that have weight in the working model."""
    used = list(compress(deltas, _given_weights(deltas, msm))) or deltas
    return min(used), max(used)


def check_shift(shift: Shift, msm: Msm) -> None:
    if shift.policy != "bounded" and (shift.lower is not None or shift.upper is not None):
        raise StudyError("key 'shift': lower and upper apply only to `policy: bounded`. Add that, or remove them.")
    if isinstance(shift.deltas, str):
        if not isinstance(msm.weights, str):
            raise StudyError("key 'msm.weights': one weight for each shift needs a list of `deltas`, not auto.")
        return
    weights = _given_weights(shift.deltas, msm)
    if len(weights) != len(shift.deltas):
        raise StudyError(f"key 'msm.weights': give one weight for each of the {len(shift.deltas)} shifts.")
    terms = msm_terms(np.array(shift.deltas), msm.model, msm.knots, msm.degree)
    if projection(terms, weights) is None and (len(weights) > 1 or msm.model != "linear"):
        raise StudyError(
            f"key 'msm': the shifts {listing(shift.deltas, 9)} do not determine a {msm.model} model's "
            f"{len(terms)} terms. Add shifts, on both sides of any knot, or simplify the model."
        )


def check_varies_at_all(a: Array) -> None:
    """`a` holds the values in phase two."""
    if not len(a):
        raise Unanalysable("no participant in phase two has a value")
    if np.ptp(a) == 0:
        raise Unanalysable(f"constant: all {len(a):,} assayed values are the same")


def check_spread(a: Array, policy: Policy, deltas: list[float] | str) -> None:
    """Whether there is enough for a curve. Whole steps need no density, and so fewer values."""
    ties = np.unique(a, return_counts=True)[1]
    whole = policy.grid is not None if isinstance(deltas, str) else all(map(policy.in_whole_steps, deltas))
    fewest = 2 if whole and policy.grid else FEWEST_DISTINCT
    if len(ties) < fewest:
        raise Unanalysable(f"nearly constant: it takes only {len(ties)} different values")
    if len(a) - ties.max() < FEWEST_VARYING:
        raise Unanalysable(
            f"nearly constant: only {len(a) - ties.max()} of {len(a):,} values differ from the commonest"
        )
    piles = policy.piles
    spread = a[piles.between(a)]
    if len(spread) < FEWEST_VARYING or len(np.unique(spread)) < fewest:
        where = "above the floor" if np.isinf(piles.high) else "away from the assay's limits"
        raise Unanalysable(f"only {counted(len(spread), 'value')} {where}, too few or too alike")


def check_classes(measured: Array, outcome: Response) -> None:
    if outcome.binary and 0 < (controls := np.sum(outcome.classes[measured] == 0)) < FEWEST_VARYING:
        raise Unanalysable(f"only {counted(controls, 'non-case')} assayed, too few to stand for the rest")
    for absent in np.setdiff1d(outcome.classes[outcome.observed & outcome.candidates], outcome.classes[measured]):
        raise Unanalysable(f"none of the {CLASS_NAMES[absent] if outcome.binary else 'participants'} was assayed")


def check_lost_were_assayed(measured: Array, outcome: Response) -> None:
    """Without any of them, nothing shows how loss depends on the marker."""
    if not outcome.observed.all() and outcome.observed[measured].all():
        raise Unanalysable(f"none of the {CLASS_NAMES[2]} was assayed")
