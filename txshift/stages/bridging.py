"""The risk and efficacy that a new sample of marker values predicts, if Q carries over to it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from txshift.arrays import Array, stacked
from txshift.estimation import inference
from txshift.estimation.bridging import (
    Average,
    NewSample,
    Population,
    Ratio,
    Regression,
    density_ratio,
    diagnose_bridge,
    differs_in,
    product_variance,
    standardise,
)
from txshift.estimation.clusters import Clusters
from txshift.estimation.data import Assayed
from txshift.estimation.inference import Confidence, Estimates
from txshift.estimation.influence import Nuisance
from txshift.estimation.policy import ratio_caps
from txshift.estimation.support import Support
from txshift.estimation.tmle import fluctuated, tmle
from txshift.stages.augmentation import with_G
from txshift.stages.base import MarkerStage, Read, Rows
from txshift.stages.eif import Eif
from txshift.stages.follow_up import FollowUp
from txshift.stages.law import Law
from txshift.stages.learning import overfitting_doubt
from txshift.stages.outcome import Outcome
from txshift.stages.placebo import Placebo
from txshift.stages.sampling import Sampling
from txshift.stages.targeting import Estimate, Influences, Targeting

UNSHIFTED, BRIDGED, CONTROL = range(3)


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction(Rows):
    inline = ("diagnosis",)

    diagnosis: Support

    def headline(self) -> dict[str, float | str]:
        return {"estimate": float(self.columns["estimate"][0]), "support": self.diagnosis.support}


class PlaceboInSample(NamedTuple):
    """The placebo risk in the new population, and its three sources of error."""

    risk: float
    variance: float
    of_sample: Array
    of_vaccinees: Array
    of_placebo: Array
    at_points: Array | None = None  # if the sample has covariates of its own


@dataclass(frozen=True, eq=False, kw_only=True)
class Bridging(MarkerStage[Prediction]):
    name = "bridging"

    sample: NewSample
    base: float | None
    placebo_W: Array | None  # coded as the vaccinees' are, if the sample has covariates of its own
    held: list[int]  # the columns of W that the placebo arm lacks
    estimators: list[str]
    confidence: Confidence
    sampling: Sampling
    outcome: Outcome
    law: Law
    eif: Eif  # at no shift, as is `unshifted`; their data and settings serve here too
    unshifted: Targeting
    placebo: Placebo | None
    follow_up: FollowUp | None
    placebo_follow_up: FollowUp | None

    def run(self, read: Read) -> Prediction:
        sampling, population = read(self.sampling), self.population(read)
        ratio = density_ratio(population, self.eif.policy.limits, self.law.fitted(read))
        risks = population.average(self._regression(read))
        H = np.array([ratio.in_trial, ratio.at_points[population.nearest]])
        H, H_shifted = np.minimum(H, ratio_caps(sampling.assayed)) if self.eif.truncate else H
        fits = replace(read(self.eif).nuisance(sampling), H=H, H_shifted=H_shifted, G=np.zeros(sampling.participants))
        estimates, of_sample, solved, notes = self._estimates(fits, risks, ratio, population, read)
        influences = self._influences(read)
        support = influences.judged(diagnose_bridge(population, ratio, H), fits, solved)
        support = support.weakened(overfitting_doubt([*notes, *read(self.outcome).notes]))
        support = support.weakened(self.eif.fits.doubt(read, moves_marker=True))
        control, blocks = self.control(population, read), []
        product = product_variance(population, fits.residual) if self.unshifted.settings.small_sample else 0.0
        for estimator in self.estimators:
            joint = self._joint(read(self.unshifted).by(estimator), estimates[estimator], of_sample, control)
            blocks += self._blocks(joint, product, estimator, support, self._of_efficacy(support, population, read))
        return Prediction(columns=stacked(blocks, "estimate"), diagnosis=support, notes=notes)

    def population(self, read: Read) -> Population:
        weights = read(self.sampling).phase_two.weights
        return Population(self.sample, self.outcome.as_seen(read), weights, self.confidence.seed)

    def _influences(self, read: Read) -> Influences:
        return Influences(self.eif.y, read(self.sampling), self.follow_up, read)

    def _regression(self, read: Read) -> Regression:
        def Q(people: Assayed) -> Array:
            fitted = read(self.outcome).elsewhere(people, self.eif.y.binary)
            return np.clip(fitted, 0, 1) if self.eif.y.binary else fitted

        return Q

    def _estimates(
        self, fits: Nuisance, risks: Average, ratio: Ratio, population: Population, read: Read
    ) -> tuple[dict[str, Estimate], Array, bool, list[str]]:
        """Each estimator's; the new values' influence on them; whether the TMLE was solved; and notes."""
        # Only the residual term is the trial's to estimate, so the plug-in stands in D^F as a constant.
        plug_in, influences = float(risks.at_points.mean()), self._influences(read)
        fits = replace(fits, Q_shifted=np.full(len(fits.Q), plug_in))
        fits, balance, notes = with_G(fits, self.eif.augmentation, self.eif.y, read(self.sampling))
        targeted = tmle(fits, self.eif.y.range, "weighted", bool(fits.G.any()), balance)
        updated = fluctuated(risks.at_points, targeted.tilt, self.eif.y.range)
        one_step = plug_in + float(fits.influence(plug_in).mean())

        def estimate(value: float, fit: Nuisance, influence: Array, at_points: Array, remainder: float) -> Estimate:
            influence = influences.with_censoring(influence + fit.on_cohort(fit.weights * risks.of_donors), fit)
            shifted = replace(fit, Q_shifted=at_points[population.nearest])
            return Estimate(value, influence, influences.unseen(shifted, remainder, self.unshifted.settings))

        value = float(updated.mean())
        found = {
            "tmle": estimate(value, targeted.nuisance, targeted.influence, updated, value - one_step),
            "onestep": estimate(one_step, fits, fits.influence(plug_in), risks.at_points, 0.0),
        }
        final = targeted.nuisance
        # The fluctuation multiplies small risks, and so the new values' influence on their mean.
        of_sample = risks.of_sample * (value / plug_in if self.eif.y.binary and plug_in > 0 else 1.0)
        of_sample = of_sample + ratio.of_sample(final.weights * final.H * final.residual / final.weights.sum())
        return found, of_sample, targeted.solved, notes

    def control(self, population: Population, read: Read) -> PlaceboInSample | None:
        if self.placebo is None:
            return None
        sampling = read(self.sampling)
        of_vaccinees = np.zeros(sampling.participants)
        if self.placebo_W is None:
            arm = read(self.placebo)
            return PlaceboInSample(arm.risk, arm.variance, np.zeros(len(self.sample.a)), of_vaccinees, arm.influence)
        y, K = np.nan_to_num(self.placebo.y.values), self.placebo_follow_up
        model = standardise(self.placebo_W, y, read(K).weight if K else self.placebo.y.observed * 1.0, population)
        influence, risks = model.weights * (y - model.fitted), population.average(model.regression)
        influence = K.retention(read(K)).influence(influence, model.weights * y) if K else influence
        of_vaccinees[sampling.measured] = sampling.phase_two.weights * risks.of_donors
        variance = Clusters.of(self.placebo.y).covariance(influence).item() * (len(y) - 1) / len(y)
        return PlaceboInSample(
            float(risks.at_points.mean()), variance, risks.of_sample, of_vaccinees, influence, risks.at_points
        )

    def _joint(
        self, unshifted: Estimate, bridged: Estimate, of_sample: Array, control: PlaceboInSample | None
    ) -> Estimates:
        """The errors of the trial, the sample and the placebo arm add."""
        none, n, clusters = np.zeros(len(self.sample.a)), len(bridged.influence), Clusters.of(self.eif.y)
        control = control or PlaceboInSample(np.nan, 0.0, none, np.zeros(n), none)
        of_trial = [unshifted.influence, bridged.influence, control.of_vaccinees]
        covariance = clusters.covariance(of_trial)
        if self.placebo:
            covariance += clusters.with_last(of_trial, Clusters.of(self.placebo.y), control.of_placebo)
        covariance += np.cov([none, of_sample, control.of_sample]) / len(none)
        covariance += np.diag([0.0, np.mean(bridged.unseen**2) / n, control.variance])
        values = np.array([unshifted.value, bridged.value, control.risk])
        return Estimates(values, covariance, np.eye(3), "logit" if self.eif.y.binary else "linear")

    def _of_efficacy(self, support: Support, population: Population, read: Read) -> Support:
        if self.placebo and (doubt := read(self.placebo).doubt):
            return support.weakened(doubt)
        return support.weakened(self.doubt_of_held(population))

    def doubt_of_held(self, population: Population) -> str:
        differs = differs_in(population, self.held)
        return "the sample differs in what is held fixed, and the placebo risk cannot follow" if differs else ""

    def _blocks(
        self, joint: Estimates, product: float, estimator: str, support: Support, of_efficacy: Support
    ) -> list[dict[str, Any]]:
        means = joint.take(np.array([UNSHIFTED, BRIDGED]))
        quantities = inference.contrasts(means, UNSHIFTED, self.eif.y.binary)
        if self.placebo:
            relative = inference.ratio(joint, CONTROL)
            quantities["efficacy"] = replace(relative, values=1 - relative.values, scale="efficacy", null=0.0)
        mean, blocks = self.sample.a.mean(), []
        for quantity, estimates in quantities.items():
            own = estimates.take(np.array([BRIDGED]))
            skewness = _skewness(own, product, means.values[UNSHIFTED]) if quantity in ("difference", "ratio") else 0.0
            lower, upper = own.interval(inference.pointwise_critical(self.confidence.level), skewness)
            flagged = of_efficacy if quantity == "efficacy" else support
            numbers = {"estimate": own.values, "se": own.se, "lower": lower, "upper": upper}
            blocks.append(
                {"estimator": estimator, "quantity": quantity, **numbers, "support": flagged.support}
                | {"support_reason": flagged.support_reason, "assayed": len(self.sample.a)}
                | {"marker_mean": self.base**mean if self.base else mean}
            )
        return blocks


def _skewness(contrast: Estimates, product_variance: float, unshifted: float) -> Array:
    """On the contrast's own scale. That of a product of two normals is at most 2 / √3."""
    se = contrast.se * (unshifted / contrast.values if contrast.scale == "log" else 1.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(np.nan_to_num(6 * contrast.z() * product_variance / se**2), -2 / 3**0.5, 2 / 3**0.5)
