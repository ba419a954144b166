"""How much of the vaccine's effect goes through a marker.

r* is the vaccinees' risk had they the placebo arm's values. The direct effect is r*/r₀, and the indirect r₁/r*.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from txshift.arrays import TIE, Array, effective_size, from_records
from txshift.estimation.bounds import fieller_limits
from txshift.estimation.bridging import NewSample, Population, standardised
from txshift.estimation.inference import Confidence, Estimates, pointwise_critical
from txshift.stages.base import MarkerStage, Read, Rows
from txshift.stages.eif import Eif
from txshift.stages.law import Law
from txshift.stages.levels import FEWEST_EFFECTIVE
from txshift.stages.moving import Moved, Trial, lowest_cut
from txshift.stages.placebo import Placebo
from txshift.stages.sampling import Sampling
from txshift.stages.smooth import calibrated
from txshift.stages.targeting import Targeting

# In the logarithms of r₁, r* and r₀.
CONTRASTS = {"total": [1, 0, -1], "direct": [0, 1, -1], "indirect": [1, -1, 0]}
MOST_UNREACHED = 0.2  # of the placebo arm; with more, a bound takes the place of the point
UNREACHED = "too few vaccinees have values as low as the placebo arm's, so it is only bounded"
NO_EFFICACY = "the vaccine is not shown to have an effect, so there is none to share out"
NO_CASE = "no assayed case has values like the placebo arm's"
NO_BOUND = "vaccinees with the lowest values had no less risk than placebo recipients, so it cannot be bounded"
HELD_DIFFERS = "the arms differ in what is held fixed, and its part cannot be told from this marker's"
MOST_GAP = 0.5  # in SDs
Row = dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Mediation(MarkerStage[Rows]):
    name = "mediation"

    floor: float | None
    held: list[int]  # the columns of W that are other measurements
    placebo_doubt: str
    placebo_values: NewSample | None  # in the order of that arm's rows; without them, it is taken to be at the floor
    placebo_sampling: Sampling | None
    confidence: Confidence
    eif: Eif  # at no shift, as is `unshifted`
    unshifted: Targeting
    law: Law
    placebo: Placebo

    def run(self, read: Read) -> Rows:
        a, weights = self.eif.assayed.a.values, read(self.eif.fits.sampling).calibrated_weights
        at_floor, too_low, too_high = self._placebo_shares(weights, read)
        is_bounded = too_low > MOST_UNREACHED
        # The few of a small pile are too noisy to stand alone, so they stay on the curve unless much rests on them.
        cut = (
            lowest_cut(a, weights, self.floor) if is_bounded else self._floor if at_floor > MOST_UNREACHED else -np.inf
        )
        trial = Trial(eif=self.eif, law=self.law, placebo=self.placebo, cut=cut, read=read)
        moved, risks = self._risks(trial, read)
        doubt = read(self.placebo).doubt or trial.doubt(moved)
        if too_high + (0 if is_bounded else too_low) > 0.1:
            doubt = "over 10% of the placebo arm's values are outside the vaccinees' range"
        contrasts, positive = np.array(list(CONTRASTS.values())), np.maximum(risks.values, 1e-100)
        logs = risks.mapped(contrasts @ np.log(positive), contrasts / positive)
        rows = self._bounds(logs) if is_bounded else self._points(logs)
        obstacle = self.placebo_doubt or self._held_differs(weights, read)
        if is_bounded and logs.values[1] > 0:
            obstacle = obstacle or NO_BOUND
        if not is_bounded and not risks.values[1] > 0:
            obstacle = obstacle or NO_CASE
        rows = [row | _flag(row, is_bounded, doubt, obstacle) for row in rows]
        return Rows(columns=from_records(rows))

    def _held_differs(self, weights: Array, read: Read) -> str:
        """r* takes the placebo arm's values of those too, so a response among them would pass for this marker's."""
        if self.placebo_values is None or self.placebo_sampling is None:
            return ""
        own = [at for at, column in enumerate(self.placebo_values.positions) if column in self.held]
        in_trial = self.eif.assayed.W.values[:, [self.placebo_values.positions[at] for at in own]]
        in_sds = standardised(in_trial, self.placebo_values.known[:, own], weights)[1]
        gaps = np.average(in_sds, axis=0, weights=read(self.placebo_sampling).calibrated_weights) if own else 0.0
        return HELD_DIFFERS if np.any(np.abs(gaps) > MOST_GAP) else ""

    @property
    def _floor(self) -> float:
        """The top of the assay's floor, or of the vaccinees' pile there."""
        return self.eif.policy.limits.low if self.floor is None else self.floor

    def _placebo_shares(self, weights: Array, read: Read) -> tuple[float, float, float]:
        """Those at a floor that the vaccinees can speak for, and those below and above what they can."""
        a = self.eif.assayed.a.values
        is_reached = (a <= self._floor).any() and effective_size(weights[a <= self._floor]) >= FEWEST_EFFECTIVE
        if self.placebo_values is None or self.placebo_sampling is None:
            return float(is_reached), float(not is_reached), 0.0
        values, slack = self.placebo_values.a, TIE * np.ptp(a)
        is_low = values <= max(a.min() - slack, self._floor)
        groups = [is_low & is_reached, is_low & (not is_reached), values > a.max() + slack]
        at_floor, too_low, too_high = np.average(groups, 1, read(self.placebo_sampling).calibrated_weights)
        return at_floor, too_low, too_high

    def _risks(self, trial: Trial, read: Read) -> tuple[Moved, Estimates]:
        """r₁, r* and r₀."""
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
        vaccinees = [own.influence, trial.error(moved, True, of_vaccinees), 0 * own.influence]
        others = [0 * of_placebo, of_placebo, arm.influence]
        shared = trial.sample.clusters.shared(vaccinees, trial.placebo_clusters, others)
        covariance = trial.sample.clusters.covariance(vaccinees) + trial.placebo_clusters.covariance(others)
        covariance += shared + shared.T + np.diag([0.0, trial.unseen(moved, True), 0.0])
        return moved, Estimates(np.array([own.value, moved.mean(moved.parts.moved), arm.risk]), covariance, np.eye(3))

    def _points(self, logs: Estimates) -> list[Row]:
        critical = pointwise_critical(self.confidence.level)
        ratios = np.exp(np.minimum([logs.values, *logs.interval(critical)], 700)).T
        share = logs.values[2] / logs.values[0], *fieller_limits(logs.take(np.array([2, 0])), critical)
        share = share if np.isfinite(share).all() else (np.nan,) * 3
        return [
            {"quantity": name, "estimate": estimate, "lower": lower, "upper": upper, "least": np.nan, "most": np.nan}
            for name, (estimate, lower, upper) in zip([*CONTRASTS, "share"], [*ratios, share], strict=True)
        ]

    def _bounds(self, logs: Estimates) -> list[Row]:
        """r* is at least the risk of the lowest, which `logs` has, and at least r₁. It is at most r₀.

        The tighter of those two limits is used, so each may take only half of the error.
        """
        total, direct, indirect, share = self._points(logs)
        lower, ratio, upper = total["lower"], total["estimate"], total["upper"]
        ends = {
            "direct": np.minimum(np.fmax([direct["lower"], direct["estimate"], 1, 1], [lower, ratio, 1, 1]), 1),
            "indirect": np.maximum(
                np.fmin([lower, ratio, indirect["estimate"], indirect["upper"]], 1), [lower, ratio, ratio, upper]
            ),
            "share": np.minimum(np.fmax([share["lower"], share["estimate"], 1, 1], 0), 1),
        }
        ends = ends if upper < 1 else dict.fromkeys(ends, np.full(4, np.nan))
        return [total] + [
            {"quantity": name, "estimate": np.nan, "lower": lower, "upper": upper, "least": least, "most": most}
            for name, (lower, least, most, upper) in ends.items()
        ]


def _flag(row: Row, is_bounded: bool, doubt: str, obstacle: str) -> Row:
    """With an `obstacle` there are no numbers."""
    if row["quantity"] == "total":
        return {"support": "ok", "support_reason": ""}
    if obstacle:
        blanks = dict.fromkeys(("estimate", "lower", "upper", "least", "most"), np.nan)
        return blanks | {"support": "weak", "support_reason": obstacle}
    if np.isnan(row["lower"]):
        return {"support": "weak", "support_reason": NO_EFFICACY}
    if is_bounded:
        return {"support": "extrapolated", "support_reason": "; ".join(filter(None, [UNREACHED, doubt]))}
    return {"support": "weak" if doubt else "ok", "support_reason": doubt}
