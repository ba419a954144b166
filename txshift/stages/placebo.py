"""The placebo arm's risk: its mean, weighted for censored times, or with lost outcomes made doubly robust given W."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from txshift.arrays import Array
from txshift.errors import counted
from txshift.estimation.data import Columns
from txshift.estimation.estimate import Estimate
from txshift.estimation.sample import Binary, Sample
from txshift.learners.presets import LearnerRole, is_named
from txshift.stages.base import Output, Read, Stage
from txshift.stages.follow_up import FollowUp
from txshift.stages.learning import Learner, Training, bounded_probability
from txshift.stages.prognosis import fit_prognosis

OUT_OF_REACH = "the horizon is out of the placebo arm's reach"


class PlaceboRisk(Output):
    """The risk, and each placebo recipient's influence on it."""

    influence: Array
    risk: float
    variance: float
    support: str = "ok"
    doubt: str = ""  # why an efficacy against it is weak, if it is

    def headline(self) -> dict[str, float | str]:
        return {"risk": self.risk}


class Placebo(Stage[PlaceboRisk]):
    """Estimate the placebo arm's risk, which efficacy is measured against."""

    name, notes_may_leave = "placebo", True
    sample: Sample
    learner: Learner | None = None  # None if nobody was lost
    truncate: bool = True
    follow_up: FollowUp | None = None

    def run(self, read: Read) -> PlaceboRisk:
        terms, clusters = self.sample.outcome.values, self.sample.clusters
        notes: list[str] = []
        if self.follow_up:
            terms = self._by_horizon(self.follow_up, read)
        elif self.learner:
            terms, notes = self._doubly_robust(self.learner)
        risk = float(terms.mean())
        variance = Estimate.of(risk, self.sample.influence(terms)).covariance.item() * (1 - 1 / len(terms))
        doubt = OUT_OF_REACH if self.follow_up and read(self.follow_up).doubt else ""
        doubt = doubt or (clusters.doubt and f"in the placebo arm {clusters.doubt}")
        support = "weak" if doubt else "ok"
        return PlaceboRisk(
            influence=terms - risk, risk=risk, variance=variance, support=support, doubt=doubt, notes=notes
        )

    def estimate(self, read: Read) -> Estimate:
        return Estimate.of(read(self).risk, self.sample.influence(read(self).influence), scale="logit")

    def _by_horizon(self, follow_up: FollowUp, read: Read) -> Array:
        """The risk plus its influence values. Here τ is the horizon, so every weight is a known outcome's."""
        u, y = read(follow_up).weight, self.sample.outcome.values
        risk = np.mean(u * y)
        return risk + follow_up.retention(read).influence(u * (y - risk), u * y)

    def _doubly_robust(self, learner: Learner) -> tuple[Array, list[str]]:
        """The risk plus its influence values, where some outcomes are lost; and notes.

        The estimator is that of Robins, Rotnitzky and Zhao (1994), doi:10.1080/01621459.1994.10476818.
        """
        if not is_named("censoring", learner.entry):
            learner = replace(learner, entry="glm")  # a formula may name the marker, and this arm has none
        W, y, design = self.sample.covariates.values, self.sample.outcome, self.sample.design
        role = LearnerRole("censoring", binary=True, columns=self.sample.covariates.names)
        everyone = Training(np.ones(len(W)), np.zeros(len(W), int), design.classes, design.cluster)
        risk = learner.fit(role, W, y.values, everyone.among(y.observed))
        follow_up = learner.fit(role, W, y.observed.astype(float), everyone)
        pi, raised = bounded_probability(follow_up.predict(W), y.observed.mean(), self.truncate)
        notes = risk.notes + follow_up.notes
        if raised.any():
            notes.append(f"{counted(raised.sum(), 'follow-up probability value')} truncated.")
        Q = risk.predict(W)
        return Q + np.nan_to_num(y.values - Q) / pi, notes


class UnvaccinatedRisks(Output):
    """Each vaccinee's risk, had they had the placebo."""

    risk: Array


class PlaceboPrognosis(Stage[UnvaccinatedRisks]):
    """Fit the placebo arm's risk given the covariates."""

    name, notes_may_leave = "placebo-prognosis", True
    W: Columns  # of the vaccinees
    placebo_W: Array  # coded as theirs are
    placebo: Placebo

    def run(self, read: Read) -> UnvaccinatedRisks:
        K, outcome, vaccinees = self.placebo.follow_up, self.placebo.sample.outcome, len(self.W.values)
        # With no outcome the vaccinees count for nothing in the fit, and get its predictions.
        y = np.append(np.full(vaccinees, np.nan), outcome.values * (read(K).weight if K else 1.0))
        both = fit_prognosis(
            self.W._replace(values=np.vstack([self.W.values, self.placebo_W])), Binary(y, outcome.name)
        )
        return UnvaccinatedRisks(risk=expit(both.linear_predictor[:vaccinees]), notes=both.notes)
