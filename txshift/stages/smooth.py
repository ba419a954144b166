"""The `spline` estimator: the smooth working model averaged under each shift. `levels` shares its fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from txshift.arrays import Array
from txshift.estimation.clusters import Clusters
from txshift.estimation.data import Assayed, Response
from txshift.estimation.inference import Estimates
from txshift.estimation.policy import Policy
from txshift.estimation.smooth import Averaged, Smooth, fit_smooth
from txshift.stages.base import MarkerStage, Output, Read
from txshift.stages.follow_up import FollowUp
from txshift.stages.pooling import Pooling, pooled
from txshift.stages.sampling import Sampling, SamplingFit
from txshift.stages.targeting import Estimate, Influences

UNCONVERGED = "The smooth model did not converge."


@dataclass(frozen=True)
class Calibrated:
    """Phase two with its weights scaled to the cohort's outcome classes, so that G is a mean within each."""

    y: Response
    sampling: SamplingFit
    influences: Influences

    @cached_property
    def weights(self) -> Array:
        return self.sampling.calibrated_weights

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters.of(self.y)

    @cached_property
    def counted(self) -> Array:
        return self.sampling.counted(self.y)[self.sampling.measured]

    @cached_property
    def _known(self) -> Array:
        """What G is linear in."""
        classes = self.sampling.class_
        known = [classes == kind for kind in np.unique(classes[self.sampling.measured])]
        if self.sampling.inflation is not None or not self.y.binary:
            known.append(np.nan_to_num(self.sampling.counted(self.y)))
        return np.column_stack(known)

    @cached_property
    def _regress(self) -> Array:
        return np.linalg.pinv(self._known[self.sampling.measured] * self.weights[:, None] ** 0.5) * self.weights**0.5

    def fit(self, assayed: Assayed) -> Smooth:
        return fit_smooth(assayed, self.counted, self.weights, self.y.binary)

    def estimate(self, Q: Array, Q_shifted: Array, H: Array) -> tuple[float, Array]:
        """The mean of `Q_shifted`, augmented by G, and its influence values."""
        sampling, followed = self.sampling, np.ones((2, len(Q)))
        fit = sampling.nuisance(y=self.counted, Q=np.array([Q, Q_shifted]), H=np.array([H, H]), pi=followed)
        fit = replace(fit, g=fit.g * sampling.phase_two.weights / self.weights)
        psi = fit.plug_in()
        fit = replace(fit, G=self._known @ (self._regress @ fit.full_data_influence(psi)))
        return psi - float(fit.augmentation().mean()), self.influences.with_censoring(fit.influence(psi), fit)

    def estimates(self, model: Smooth, averages: list[Averaged]) -> tuple[Estimates, Array, Array]:
        """With their influence values, and the penalty's part of their covariance."""
        values, influence = map(np.array, zip(*(self.estimate(model.Q, it.Q, it.H) for it in averages), strict=True))
        bias = np.array([it.bias for it in averages])
        covariance = self.clusters.covariance(influence) + bias @ bias.T
        scale = "logit" if self.y.binary else "linear"
        return Estimates(values, covariance, np.eye(len(values)), scale), influence, bias @ bias.T


def calibrated(y: Response, g: Sampling, follow_up: FollowUp | None, read: Read) -> Calibrated:
    return Calibrated(y, read(g), Influences(y, read(g), follow_up, read))


@dataclass(frozen=True, eq=False, kw_only=True)
class SplineCurve(Output):
    influence: list[Array]  # at each shift, over the cohort
    values: list[float]
    penalty_covariance: list[list[float]]

    def estimates(self) -> list[Estimate]:
        """The penalty's variance falls on nobody in particular, so it is spread evenly as `unseen`."""
        n = len(self.influence[0])
        unseen = [np.full(n, np.sqrt(n * variance)) for variance in np.diag(self.penalty_covariance)]
        return [Estimate(*it) for it in zip(self.values, self.influence, unseen, strict=True)]

    def covariance(self, clusters: Clusters) -> Array:
        return clusters.covariance(self.influence) + np.array(self.penalty_covariance)


@dataclass(frozen=True, eq=False, kw_only=True)
class Spline(MarkerStage[SplineCurve]):
    name = "spline"

    assayed: Assayed
    y: Response
    policy: Policy
    deltas: list[float]
    sampling: Sampling
    pooling: Pooling | None
    follow_up: FollowUp | None

    def run(self, read: Read) -> SplineCurve:
        sample, a = calibrated(self.y, self.sampling, self.follow_up, read), self.assayed.a.values
        assayed = pooled(replace(self.assayed, piles=self.policy.limits), self.pooling, read)
        model, weights = sample.fit(assayed), sample.sampling.phase_two.weights
        averages = [model.averaged(self.policy.at(delta, a, weights).apply(a)) for delta in self.deltas]
        means, influence, penalty = sample.estimates(model, averages)
        return SplineCurve(
            influence=list(influence),
            values=means.values.tolist(),
            penalty_covariance=penalty.tolist(),
            notes=[] if model.average.converged else [UNCONVERGED],
        )
