"""With `looks`, a trial that has too little to analyse yet is in a normal state, and no error."""

import numpy as np

from txshift.cohort.markers import FEWEST_VARYING
from txshift.cohort.outcome import apparent_cases
from txshift.cohort.selection import Selected
from txshift.errors import counted
from txshift.manifest import CohortDescription
from txshift.study.model import Marker, Study
from txshift.words import moment

FEWEST_CASES, LEAST_AT_HORIZON = 5, 0.1


class TooLittleYet(Exception):
    def __init__(self, reason: str, cohort: CohortDescription) -> None:
        super().__init__(reason)
        self.reason, self.cohort = reason, cohort


def with_interim_horizon(study: Study, people: Selected) -> tuple[Study, list[str]]:
    """With notes. Until a tenth have reached the horizon, a look takes the follow-up that they have."""
    horizon, clock = study.outcome.horizon, people.clock
    if study.looks is None or horizon is None or clock is None:
        return study, []
    arms = [clock.time[it] for it in (people.vaccinated, ~people.vaccinated) if it.any()]
    reached = min(float(np.quantile(np.nan_to_num(it), 1 - LEAST_AT_HORIZON)) for it in arms)
    if not 0 < reached < horizon:
        return study, []
    step = 10 ** (np.floor(np.log10(reached)) - 1)
    interim = float(f"{step * np.floor(reached / step):.2g}")  # a round time, and nobody's own
    note = (
        f"Under a tenth have reached {moment(horizon, clock.unit)}, so this look counts cases and risks by "
        f"{moment(interim, clock.unit)}."
    )
    return study.model_copy(update={"outcome": study.outcome.model_copy(update={"horizon": interim})}), [note]


def check_is_far_enough(study: Study, markers: dict[str, Marker], people: Selected, counts: dict[str, int]) -> None:
    """Once the planned cases are in, whatever is lacking is an error like any other."""
    if study.looks is None:
        return
    data, _, clock = people.take(np.flatnonzero(people.vaccinated))
    column, horizon = data.column(study.outcome.column, "outcome"), study.outcome.horizon
    events = apparent_cases(column, study.outcome)
    if not events.any() and len(set(column.tokens[column.present])) > 1 + len(study.outcome.competing):
        return  # it has cases under another code, or is a measurement
    cases = events & (clock.time <= horizon) if clock and horizon else events
    assayed = np.any([data.column(it.column, "markers").present for it in markers.values()], axis=0)
    if (count := int(np.sum(assayed & cases))) < FEWEST_CASES:
        reason = f"{counted(count, 'case')} assayed, where {FEWEST_CASES} are needed"
    elif (count := int(np.sum(assayed & ~cases))) < FEWEST_VARYING:
        reason = f"{counted(count, 'non-case')} assayed, where {FEWEST_VARYING} are needed"
    else:
        return
    if cases.sum() < study.looks.final_cases:
        arm = "Vaccine arm" if study.arm else "Cohort"
        counts = counts | {f"{arm}: analysed": len(cases), f"{arm}: cases": int(cases.sum())}
        by_class = [int(np.sum(~cases)), int(cases.sum()), 0]
        cohort = CohortDescription(
            binary=True, by_class=by_class, counts=counts, kinds={}, notes=[], markers={}, skipped={}
        )
        raise TooLittleYet(reason, cohort)
