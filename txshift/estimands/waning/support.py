"""How far the data support the curve of the day's titre, and efficacy over time."""

import numpy as np

from txshift.arrays import Array, effective_size, weighted_quantiles
from txshift.estimands.waning.current import CurrentModel, ExposedArm, days_titres
from txshift.estimation.support import FEW_CASES, UNASSAYED, first_broken, flag_columns
from txshift.stages.sampling import SamplingFit
from txshift.tuning import (
    EXTRAPOLATED_OUTSIDE,
    FEWEST_CASES_FOR_AN_INTERVAL,
    FEWEST_EFFECTIVE_CASES,
    MOST_LOST_UNSEEN,
    MOST_UNREPRESENTED,
    TAIL_SHARE,
)

FAR_BEYOND = 2  # in times the last visit
TOO_LOW = f"over {EXTRAPOLATED_OUTSIDE:.0%} would be below the titres at which people were followed"


def model_doubt(model: CurrentModel, sampling: SamplingFit, converged: bool) -> str:
    """Why all that rests on the `model` is weak, if it is."""
    vaccinees = model.arms[0]
    sample, spans = vaccinees.phase_two.sample, vaccinees.spans
    assert vaccinees.decay and sample.times
    unseen = np.mean(spans.middle[spans.event] > FAR_BEYOND * vaccinees.decay.course.last_visit)
    left_unseen = sample.times.calendar is not None and np.mean(~sample.candidates) > MOST_LOST_UNSEEN
    rules = {
        "a fit did not converge": not converged,
        f"under {FEWEST_CASES_FOR_AN_INTERVAL} cases were assayed": spans.event.sum() < FEWEST_CASES_FOR_AN_INTERVAL,
        UNASSAYED: sampling.unrepresented > MOST_UNREPRESENTED,
        f"over {EXTRAPOLATED_OUTSIDE:.0%} of the cases came long after the last visit": unseen > EXTRAPOLATED_OUTSIDE,
        f"over {MOST_LOST_UNSEEN:.0%} left too early to be assayed": left_unseen,
    }
    return first_broken(weak=rules)[1] or sample.clusters.doubt


def curve_flags(vaccinees: ExposedArm, values: Array, doubt: str) -> dict[str, Array]:
    """The flag at each of the `values` of the day's titre."""
    assert vaccinees.decay
    (titres, time_at_risk), floor, spans = days_titres(vaccinees), vaccinees.decay.course.floor, vaccinees.spans
    below = np.array([time_at_risk @ (titres < value) for value in values]) / time_at_risk.sum()
    cases = effective_size(vaccinees.weights[spans.event])
    return flag_columns(
        first_broken(
            extrapolated={"it is below the assay's limit": floor is not None and value < floor},
            weak={
                doubt: doubt,
                f"under {TAIL_SHARE:.0%} of the time at risk lies beyond this value": beyond < TAIL_SHARE,
                FEW_CASES: cases * beyond < FEWEST_EFFECTIVE_CASES,
            },
        )
        for value, beyond in zip(values, np.minimum(below, 1 - below), strict=True)
    )


def time_flags(vaccinees: ExposedArm, times: Array, drop: float, doubt: str) -> dict[str, Array]:
    """The flag of the efficacy that is predicted at each of `times`, with titres moved by `drop`."""
    assert vaccinees.decay and vaccinees.trajectories
    last, weights = vaccinees.decay.course.last_visit, vaccinees.phase_two.calibrated_weights
    lowest, people = weighted_quantiles(*days_titres(vaccinees), np.array([TAIL_SHARE / 2]))[0], np.arange(len(weights))
    flags = []
    for time in times:
        titres = vaccinees.trajectories.at(people, np.full(len(people), time))[0] + drop
        too_low = np.average(vaccinees.has_titre & (titres < lowest), weights=weights) > EXTRAPOLATED_OUTSIDE
        extrapolated = {"it is long after the last visit": time > FAR_BEYOND * last, TOO_LOW: too_low}
        flags.append(
            first_broken(extrapolated=extrapolated, weak={doubt: doubt, "it is after the last visit": time > last})
        )
    return flag_columns(flags)
