"""How much of the vaccine's effect goes through a marker.

r* is the vaccinees' risk had they the placebo arm's values. The direct effect is r*/r₀, and the indirect r₁/r*.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from txshift.arrays import TIE, from_records
from txshift.estimation.bounds import critical_for_bounds, fieller_limits
from txshift.estimation.bridging import NewSample, Population
from txshift.estimation.inference import Confidence, Estimates, pointwise_critical
from txshift.stages.base import MarkerStage, Read, Rows
from txshift.stages.eif import Eif
from txshift.stages.law import Law
from txshift.stages.moving import Moved, Trial, lowest_cut
from txshift.stages.placebo import Placebo
from txshift.stages.sampling import Sampling
from txshift.stages.smooth import calibrated
from txshift.stages.targeting import Targeting

# In the logarithms of r₁, r* and r₀.
CONTRASTS = {"total": [1, 0, -1], "direct": [0, 1, -1], "indirect": [1, -1, 0]}
FEWEST_AT_FLOOR = 10  # assayed vaccinees, for their risk to stand for all who are there
MOST_UNREACHED = 0.2  # of the placebo arm; with more, a bound takes the place of the point
UNREACHED = "too few vaccinees have values as low as the placebo arm's, so it is only bounded"
NO_EFFICACY = "the vaccine is not shown to have an effect, so there is none to share out"
NO_CASE = "no assayed case has values like the placebo arm's"
Row = dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Mediation(MarkerStage[Rows]):
    name = "mediation"

    floor: float | None
    placebo_values: NewSample | None  # in the order of that arm's rows; without them, it is taken to be at the floor
    placebo_sampling: Sampling | None
    confidence: Confidence
    eif: Eif  # at no shift, as is `unshifted`
    unshifted: Targeting
    law: Law
    placebo: Placebo

    def run(self, read: Read) -> Rows:
        a, weights = self.eif.assayed.a.values, read(self.eif.fits.sampling).calibrated_weights
        too_low, too_high = self._unreached(read)
        is_bounded = too_low > MOST_UNREACHED
        cut = lowest_cut(a, weights, self.floor) if is_bounded else self._top_of_floor
        trial = Trial(eif=self.eif, law=self.law, cut=cut, read=read)
        moved, risks = self._risks(trial, read)
        doubt = read(self.placebo).doubt or trial.doubt(moved)
        if too_high + (0 if is_bounded else too_low) > 0.1:
            doubt = "over 10% of the placebo arm's values are outside the vaccinees' range"
        contrasts, positive = np.array(list(CONTRASTS.values())), np.maximum(risks.values, 1e-100)
        logs = risks.mapped(contrasts @ np.log(positive), contrasts / positive)
        rows = self._bounds(logs) if is_bounded else self._points(logs, self._two_sided)
        rows = [row | _flag(row, is_bounded, doubt, risks.values[1] > 0) for row in rows]
        return Rows(columns=from_records(rows))

    @property
    def _top_of_floor(self) -> float:
        """Of the vaccinees' pile at the floor, if it holds enough of them."""
        a, pile = self.eif.assayed.a.values, self.eif.policy.limits.low
        top = pile if self.floor is None else self.floor
        return top if np.sum(a <= top) >= FEWEST_AT_FLOOR else -np.inf

    def _unreached(self, read: Read) -> tuple[float, float]:
        """The shares of the placebo arm below and above what the vaccinees can speak for."""
        if self.placebo_values is None or self.placebo_sampling is None:
            return float(np.isinf(self._top_of_floor)), 0.0
        values, a, slack = self.placebo_values.a, self.eif.assayed.a.values, TIE * np.ptp(self.eif.assayed.a.values)
        lowest = max(a.min() - slack, -np.inf if self.floor is None else self.floor)
        below = (values <= lowest) & np.isinf(self._top_of_floor)
        low, high = np.average([below, values > a.max() + slack], 1, read(self.placebo_sampling).calibrated_weights)
        return low, high

    def _risks(self, trial: Trial, read: Read) -> tuple[Moved, Estimates]:
        """r₁, r* and r₀. The arms' errors are independent."""
        own, arm = read(self.unshifted).by("tmle"), read(self.placebo)
        if self.placebo_values is None or self.placebo_sampling is None:
            moved = trial.shifted(np.full(len(trial.a), trial.cut))
            of_vaccinees, of_placebo = moved.parts.moved, np.zeros(len(arm.influence))
        else:
            assayed = calibrated(self.placebo_sampling.y, self.placebo_sampling, None, read)
            population = Population(self.placebo_values, trial.assayed, trial.sample.weights, self.confidence.seed)
            moved, none = trial.carried(population, assayed.weights), np.zeros(len(assayed.weights))
            average = population.average_of(moved.parts.moved)
            of_vaccinees, of_placebo = average.of_donors, assayed.estimate(none, average.of_sample, none)[1]
        covariance = np.diag([0.0, trial.unseen(moved, True), 0.0])
        covariance[:2, :2] += np.cov(own.influence, trial.error(moved, True, of_vaccinees)) / len(own.influence)
        covariance[1:, 1:] += np.cov(of_placebo, arm.influence) / len(of_placebo)
        return moved, Estimates(np.array([own.value, moved.mean(moved.parts.moved), arm.risk]), covariance, np.eye(3))

    def _points(self, logs: Estimates, critical: float) -> list[Row]:
        ratios = np.exp(np.minimum([logs.values, *logs.interval(critical)], 700)).T
        share = logs.values[2] / logs.values[0], *fieller_limits(logs.take(np.array([2, 0])), critical)
        share = share if np.isfinite(share).all() else (np.nan,) * 3
        return [
            {"quantity": name, "estimate": estimate, "lower": lower, "upper": upper, "least": np.nan, "most": np.nan}
            for name, (estimate, lower, upper) in zip([*CONTRASTS, "share"], [*ratios, share], strict=True)
        ]

    def _bounds(self, logs: Estimates) -> list[Row]:
        """`logs` has r* at its least. At its most it is r₀, since the vaccine is taken to do no harm."""
        level, total = self.confidence.level, self._points(logs, self._two_sided)[0]
        critical = critical_for_bounds(np.minimum(logs.values[1:2], 0), logs.se[1:2], level)[0]
        _, direct, indirect, share = self._points(logs, critical)
        shown_to_work = total["upper"] < 1
        ends = {
            "direct": np.minimum([direct["lower"], direct["estimate"], 1, 1], 1),
            "indirect": np.maximum(
                [total["lower"], total["estimate"], indirect["estimate"], indirect["upper"]],
                [total["lower"], total["estimate"], total["estimate"], total["upper"]],
            ),
            "share": np.minimum([share["lower"], share["estimate"], 1, 1], 1 if shown_to_work else np.nan),
        }
        return [total] + [
            {"quantity": name, "estimate": np.nan, "lower": lower, "upper": upper, "least": least, "most": most}
            for name, (lower, least, most, upper) in ends.items()
        ]

    @property
    def _two_sided(self) -> float:
        return pointwise_critical(self.confidence.level)


def _flag(row: Row, is_bounded: bool, doubt: str, has_a_case: bool) -> Row:
    if row["quantity"] == "total":
        return {"support": "ok", "support_reason": ""}
    if not has_a_case:
        return dict.fromkeys(("estimate", "lower", "upper", "least", "most"), np.nan) | {
            "support": "weak",
            "support_reason": NO_CASE,
        }
    if np.isnan(row["lower"]):
        return {"support": "weak", "support_reason": NO_EFFICACY}
    if is_bounded:
        return {"support": "extrapolated", "support_reason": "; ".join(filter(None, [UNREACHED, doubt]))}
    return {"support": "weak" if doubt else "ok", "support_reason": doubt}
