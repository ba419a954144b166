"""Guards against taking those who were assayed for the cohort, which would undo the weighting."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from txshift.arrays import Array
from txshift.errors import StudyError, listing
from txshift.estimation.data import Response
from txshift.reading.column import Column, fold
from txshift.reading.joining import Joined

NEARLY_EVERYONE = 0.9
WEIGHT_NAME = re.compile(r"(.*[^a-z])?(wt|wgt|weight|ipw|ipcw|sampwt|sampweight)s?([^a-z].*)?")
ADD_THE_REST = "list a file with every participant first under `data`"
WHOLE_COHORT = "is being taken for the whole cohort"
KEEPS_THE_CASES = "keeps the cases and few others"


def is_warning(note: str) -> bool:
    """Whether a note casts doubt on every number, and so belongs at the top of the report."""
    return WHOLE_COHORT in note or KEEPS_THE_CASES in note


def check_baseline(covariates: Sequence[Column], markers: Iterable[Column]) -> None:
    """Dropping or imputing around a covariate that only phase two has."""
    for assayed in (marker.present for marker in markers if 0 < marker.present.mean() < 1):
        for column in covariates:
            if column.present[assayed].mean() - column.present[~assayed].mean() > 0.5:
                raise StudyError(
                    f"{column.file}, column {column.name!r}: this covariate is recorded mainly for those who were "
                    "assayed, but the method needs it for everyone. Join a file that has it for all, or remove it "
                    "from `covariates`."
                )


def check_include(kept: Array, filters: Sequence[Column], markers: Iterable[Column], cases: Array) -> list[str]:
    """`include` may pick out a subgroup that was assayed whole, or by mistake phase two, which has more cases."""
    if not kept.any():
        return []
    for marker in markers:
        assayed = marker.present
        if assayed.all() or assayed[kept].mean() < 0.8 or kept[~assayed].mean() > 0.1:
            continue
        finding = f"nearly everyone whom `include` keeps has a value of {marker.name}, and few without one are kept"
        if _has_excess_of_cases(kept, cases):
            raise StudyError(
                f"{filters[0].file}, column {listing(repr(it.name) for it in filters)} (key 'include'): {finding}. "
                f"It {KEEPS_THE_CASES}, so this looks like phase two and not the cohort. Remove that filter. To "
                "leave out some assays, name the column as `sampling.indicator`, or filter their own file by `where`."
            )
        return [f"If `include` selects a sample and not the cohort, remove it: {finding}."]
    return filter_notes(kept, filters, cases)


def filter_notes(kept: Array, filters: Sequence[Column], cases: Array) -> list[str]:
    """A case-cohort or case-control flag is no criterion of eligibility, but a group at high risk can look like one."""
    if not _has_excess_of_cases(kept, cases) or kept[cases].mean() < 0.8 or kept[~cases].mean() > 0.6:
        return []
    return [
        f"The filter on {listing(it.name for it in filters)} {KEEPS_THE_CASES}: {kept[cases].mean():.0%} of cases and "
        f"{kept[~cases].mean():.0%} of the rest. If it marks a case-cohort or case-control sample, every risk here is "
        "too high: remove the filter."
    ]


def _has_excess_of_cases(kept: Array, cases: Array) -> bool:
    expected = cases.sum() * kept.mean()
    return bool(cases[kept].sum() - expected > 4 * np.sqrt(expected * (1 - kept.mean())))


def whole_cohort_notes(data: Joined, assayed: Array, outcome: Response) -> list[str]:
    """A file of phase two alone looks just like a cohort that was assayed whole."""
    if assayed.mean() < NEARLY_EVERYONE:
        return []
    who = "Everyone" if assayed.all() else "Nearly everyone"
    note = f"{who} has a marker value, and {data.tables[0].name} {WHOLE_COHORT}."
    if weights := _sampling_weights(data, outcome):
        note += f" But column {weights} looks like sampling weights, so the unassayed rows seem to be missing."
    return [
        f"{note} If it holds only those who were assayed (phase two), every risk and efficacy here is wrong: "
        f"{ADD_THE_REST}. If everyone really was assayed, `sampling: {{whole_cohort: true}}` says so."
    ]


def _sampling_weights(data: Joined, outcome: Response) -> str | None:
    """A column named like a weight that, unlike a body weight, is about 1 in cases and larger in the rest."""
    if not outcome.binary:
        return None
    for name in (name for name in data.names if WEIGHT_NAME.fullmatch(fold(name))):
        try:
            values = data.column(name, "data").loose_numbers
        except StudyError:  # a column that the study does not use cannot stop it
            continue
        of_cases, of_others = (values[(outcome.classes == kind) & np.isfinite(values)] for kind in (1, 0))
        if len(of_cases) and len(of_others) and 0 < 1.3 * np.median(of_cases) < min(np.mean(of_others), 3):
            return name
    return None
