"""The placebo arm's risk: its mean, weighted for censored times, or with lost outcomes made doubly robust given W."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from txshift.arrays import Array
from txshift.errors import counted
from txshift.estimation.clusters import Clusters
from txshift.estimation.data import Columns, Response
from txshift.estimation.inference import Control
from txshift.learners.presets import Role, is_named
from txshift.stages.base import Output, Read, Stage
from txshift.stages.follow_up import FollowUp
from txshift.stages.learning import Learner, Sample, bounded_probability
from txshift.stages.prognosis import Prognosis

OUT_OF_REACH = "the horizon is out of the placebo arm's reach"


@dataclass(frozen=True, eq=False, kw_only=True)
class PlaceboRisk(Output):
    influence: Array
    risk: float
    variance: float
    support: str = "ok"
    doubt: str = ""  # why an efficacy against it is weak, if it is

    def headline(self) -> dict[str, float | str]:
        return {"risk": self.risk}


@dataclass(frozen=True, eq=False, kw_only=True)
class Placebo(Stage[PlaceboRisk]):
    name = "placebo"

    W: Columns
    y: Response
    learner: Learner | None = None  # None if nobody was lost
    truncate: bool = True
    follow_up: FollowUp | None = None

    def run(self, read: Read) -> PlaceboRisk:
        terms = self.y.values
        notes: list[str] = []
        if self.follow_up:
            terms = self._by_horizon(self.follow_up, read)
        elif self.learner:
            terms, notes = self._doubly_robust(self.learner)
        risk, clusters, n = float(terms.mean()), Clusters.of(self.y), len(terms)
        variance = clusters.covariance(terms).item() * (n - 1) / n
        doubt = OUT_OF_REACH if self.follow_up and read(self.follow_up).doubt else ""
        doubt = doubt or (clusters.doubt and f"in the placebo arm {clusters.doubt}")
        support = "weak" if doubt else "ok"
        return PlaceboRisk(
            influence=terms - risk, risk=risk, variance=variance, support=support, doubt=doubt, notes=notes
        )

    def control(self, vaccinees: Response, influence: Array, read: Read) -> Control:
        """For the efficacies of the vaccinees' risks that have these `influence` values."""
        arm = read(self)
        shared = Clusters.of(vaccinees).shared(influence, Clusters.of(self.y), arm.influence)
        return Control(arm.risk, arm.variance, shared[:, 0])

    def _by_horizon(self, follow_up: FollowUp, read: Read) -> Array:
        """The risk plus its influence values. Here τ is the horizon, so every weight is a known outcome's."""
        u, y = read(follow_up).weight, self.y.values
        risk = np.mean(u * y)
        return risk + follow_up.retention(read(follow_up)).influence(u * (y - risk), u * y)

    def _doubly_robust(self, learner: Learner) -> tuple[Array, list[str]]:
        if not is_named("censoring", learner.entry):
            learner = replace(learner, entry="glm")  # a formula may name the marker, and this arm has none
        W, y, role, followed = (
            self.W.values,
            self.y,
            Role("censoring", binary=True, columns=self.W.names),
            self.y.observed.astype(float),
        )
        everyone = Sample(np.ones(len(W)), np.zeros(len(W), int), y.classes, y.cluster)
        risk = learner.fit(role, W, y.values, everyone.among(y.observed))
        follow_up = learner.fit(role, W, followed, everyone)
        pi, raised = bounded_probability(follow_up.predict(W), followed.mean(), self.truncate)
        notes = risk.notes + follow_up.notes
        if raised.any():
            notes.append(f"{counted(raised.sum(), 'follow-up probability value')} truncated.")
        Q = risk.predict(W)
        return Q + np.nan_to_num(y.values - Q) / pi, notes


@dataclass(frozen=True, eq=False, kw_only=True)
class UnvaccinatedRisks(Output):
    risk: Array  # of each vaccinee, had they had the placebo


@dataclass(frozen=True, eq=False, kw_only=True)
class PlaceboPrognosis(Stage[UnvaccinatedRisks]):
    """The placebo arm's risk given W."""

    name = "placebo-prognosis"

    W: Columns  # of the vaccinees
    placebo_W: Array  # coded as theirs are
    placebo: Placebo

    def run(self, read: Read) -> UnvaccinatedRisks:
        K, vaccinees = self.placebo.follow_up, len(self.W.values)
        y = self.placebo.y.values * (read(K).weight if K else 1.0)
        # With no outcome the vaccinees count for nothing in the fit, and get its predictions.
        both = Prognosis(
            W=self.W._replace(values=np.vstack([self.W.values, self.placebo_W])),
            y=Response(np.append(np.full(vaccinees, np.nan), y), self.placebo.y.name, binary=True),
        ).run(read)
        return UnvaccinatedRisks(risk=expit(both.linear_predictor[:vaccinees]), notes=both.notes)
