"""What is unlikely but not impossible. It heads the report until the study confirms it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from txshift.arrays import Array
from txshift.manifest import CohortDescription
from txshift.reading.spelling import fold
from txshift.study.model import Study

# The one-sided chance below which a pattern is no accident. A study has dozens of checks, and must pass them all.
SURPRISING = 1e-4
# Releases before 1.2.0 kept their warnings among the notes.
EARLIER_WARNINGS = ("is being taken for the whole cohort", "keeps the cases and few others")


class Doubt(NamedTuple):
    column: str  # listed under `confirmed`, it settles the doubt
    finding: str


def weighed(doubts: Iterable[Doubt], study: Study) -> tuple[list[str], list[str]]:
    """The warnings, and notes of the doubts that the study has settled."""
    confirmed, warnings, notes = set(map(fold, study.confirmed)), [], []
    for column, finding in dict.fromkeys(doubts):
        if fold(column) in confirmed:
            notes.append(f"Confirmed by the study: {finding}")
        else:
            warnings.append(f"{finding} If it is as it should be, add `confirmed: [{column}]` to the study.")
    return warnings, notes


def warnings_of(cohort: CohortDescription) -> list[str]:
    return cohort.get("warnings", [note for note in cohort["notes"] if any(it in note for it in EARLIER_WARNINGS)])


class Shares(NamedTuple):
    """How common something is within a group, and among the rest."""

    within: float
    rest: float
    differ: bool  # by more than chance would make them

    @property
    def gap(self) -> float:
        return self.within - self.rest if self.differ else 0.0

    @property
    def is_far_lower(self) -> bool:
        return self.differ and self.within < self.rest / 2


def shares(marked: Array, group: Array) -> Shares:
    if group.all() or not group.any():
        return Shares(np.nan, np.nan, False)
    smaller = marked[group if group.mean() < 0.5 else ~group]
    count, size, usual = int(smaller.sum()), len(smaller), marked.mean()
    chance = min(bdtr(count, size, usual), bdtrc(count - 1, size, usual))
    return Shares(float(marked[group].mean()), float(marked[~group].mean()), bool(chance < SURPRISING))
