"""A bridge's steps: its predicted risk and efficacy, and a range in case its values lie below the trial's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from txshift.arrays import Array, stacked
from txshift.estimands.bridge.estimator import (
    bridged_risks,
    density_ratio,
    product_variance,
    skewness,
    standardised_placebo,
)
from txshift.estimands.bridge.support import diagnose_bridge, doubt_beyond_low_values, doubt_of_held
from txshift.estimands.ranges.estimator import efficacy_bounds, efficacy_range
from txshift.estimands.ranges.steps import APART, Bounded, Bounding
from txshift.estimation.estimate import Confidence, Estimate, contrasts
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.policy import ratio_caps
from txshift.estimation.population import NewValues, Population
from txshift.estimation.support import Support
from txshift.stages.augmentation import with_G
from txshift.stages.base import MarkerStage, Read, Rows, Step
from txshift.stages.choices import confidence, targeted_estimators
from txshift.stages.graph import Graph
from txshift.stages.learning import overfitting_doubt
from txshift.stages.moving import Unshifted
from txshift.stages.natural_titres import placebo_after
from txshift.stages.placebo import Placebo


class BridgeRows(Rows):
    """One bridge's rows of the `bridging` table, and its diagnostics."""

    inline = ("diagnosis",)
    diagnosis: Support

    def headline(self) -> dict[str, float | str]:
        return {"estimate": float(self.columns["estimate"][0]), "support": self.diagnosis.support}


class Bridging(MarkerStage[BridgeRows]):
    """Predict the risk and efficacy that go with a new sample of marker values."""

    name, group_is = "bridging", "sample"
    sample: NewValues
    base: float | None
    placebo_W: Array | None  # coded as the vaccinees' are, if the sample has covariates of its own
    held: list[int]  # the columns of W that the placebo arm lacks
    estimators: list[str]
    confidence: Confidence
    unshifted: Unshifted  # whose data and settings serve here too
    placebo: Placebo | None

    def run(self, read: Read) -> BridgeRows:
        (eif, targeting, law), population = self.unshifted, self.population(read)
        phase_two = eif.fits.sampling.phase_two(read)
        ratio = density_ratio(population, eif.policy.limits, law.fitted(read))
        plug_in = population.average(partial(eif.fits.outcome.predict, read=read, elsewhere=True))
        H = np.array([ratio.in_trial, ratio.at_points[population.nearest]])
        H, H_shifted = np.minimum(H, ratio_caps(len(ratio.in_trial))) if eif.truncate else H
        # Only the residual term is the trial's to estimate, so the plug-in stands in D^F as a constant.
        fits = read(eif).among(phase_two.measured, phase_two)
        fits = replace(fits, H=H, H_shifted=H_shifted, Q_shifted=np.full(len(H), plug_in.at_points.mean()))
        augmented = with_G(fits, eif.augmentation, phase_two, read(eif.fits.sampling).fold)
        risks, solved = bridged_risks(
            augmented, phase_two, population, plug_in, ratio, partial(targeting.unseen, read=read)
        )

        support = targeting.judged(diagnose_bridge(population, ratio, H), fits, solved, read)
        support = support.weakened(overfitting_doubt([*augmented.notes, *read(eif.fits.outcome).notes]))
        support = support.weakened(eif.fits.doubt(read, moves_marker=True))
        of_efficacy = support.weakened(read(self.placebo).doubt if self.placebo else "")
        of_efficacy = of_efficacy.weakened(doubt_of_held(population, self.held))

        placebo = self.placebo_risk(population, read)[0] if self.placebo else None
        product = product_variance(population, fits.residual) if targeting.choices.guards_contrasts else 0.0
        blocks = []
        for estimator in self.estimators:
            unshifted = read(targeting).by(estimator).estimate(phase_two.sample)
            bridged = eif.policy.reliability.widened(risks[estimator], unshifted.values[0])
            for quantity, both in contrasts(Estimate.joined(unshifted, bridged), 0, placebo).items():
                own, flagged = both.take([1]), of_efficacy if quantity == "efficacy" else support
                skew = skewness(own, product, unshifted.values[0]) if quantity in ("difference", "ratio") else 0.0
                blocks.append(self._row(estimator, quantity, own.columns(self.confidence.level, skew), flagged))
        return BridgeRows(columns=stacked(blocks, "estimate"), diagnosis=support, notes=augmented.notes)

    def population(self, read: Read) -> Population:
        fits = self.unshifted.eif.fits
        return Population(
            self.sample, fits.outcome.as_seen(read), read(fits.sampling).training.weights, self.confidence.seed
        )

    def placebo_risk(self, population: Population, read: Read) -> tuple[Estimate, Array | None]:
        """The placebo risk in the `population`; and at each of its points, if it has covariates of its own."""
        assert self.placebo
        if self.placebo_W is None:
            return self.placebo.estimate(read), None
        K = self.placebo.follow_up.retention(read) if self.placebo.follow_up else None
        trial = self.unshifted.eif.fits.sampling.phase_two(read)
        arms_differ = read(self.placebo).is_standardised
        return standardised_placebo(self.placebo.sample, self.placebo_W, K, population, trial, arms_differ)

    def _row(self, estimator: str, quantity: str, numbers: dict[str, Array], support: Support) -> dict[str, Any]:
        mean, flags = self.sample.a.mean(), {"support": support.support, "support_reason": support.support_reason}
        of_sample = {"assayed": len(self.sample.a), "marker_mean": self.base**mean if self.base else mean}
        return {"estimator": estimator, "quantity": quantity, **numbers, **flags, **of_sample}


class BridgeRange(Bounding):
    """Bound the efficacy in a new sample whose titres may lie below the trial's."""

    name, group_is = "bridge-range", "sample"
    bridging: Bridging

    def run(self, read: Read) -> Bounded:
        mover, population = self.mover(read), self.bridging.population(read)
        moved = mover.carried(population, PhaseTwo.of_everyone(population.sample.people))
        placebo, at_points = self.bridging.placebo_risk(population, read)
        if_unvaccinated = self.if_unvaccinated(mover)[population.donor] if at_points is None else at_points
        bounds = efficacy_bounds(mover, moved, if_unvaccinated, placebo_after(placebo, self.natural, read), move=0.0)
        ends = efficacy_range([bounds], self.confidence.level)
        is_lower = moved.mean(moved.is_low) > np.average(mover.a <= mover.cut, weights=mover.weights)
        doubt = doubt_beyond_low_values(population) or doubt_of_held(population, self.bridging.held)
        doubt = doubt or mover.doubt(moved) or (APART if mover.lowest_stand_apart else "")
        return self.result(mover, [moved], {"is_lower": np.array([is_lower])} | ends, [doubt])


def bridge_steps(graph: Graph) -> Iterator[Step]:
    for marker, fits in graph.markers.items():
        for name, bridge in graph.cohort.bridges.items():
            if marker not in bridge.samples:
                continue
            step = Bridging(
                marker,
                sample=bridge.samples[marker],
                base=fits.axis.base,
                placebo_W=graph.cohort.placebo_W if bridge.covariates else None,
                held=fits.held,
                estimators=targeted_estimators(graph.study),
                confidence=confidence(graph.study, "bridging"),
                unshifted=fits.unshifted,
                placebo=graph.arm.placebo,
                group=name,
            )
            yield step
            if graph.unvaccinated:
                yield BridgeRange(marker, bridging=step, group=name, **Bounding.inputs_for(graph, marker))
