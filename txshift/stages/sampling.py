"""g_C = P(C = 1 | Y, W), and the cross-fitting folds that later stages share."""

from dataclasses import dataclass, field

import numpy as np

from txshift.arrays import Array, crossed
from txshift.errors import counted, listing
from txshift.estimation.data import CASE, NON_CASE, Columns, Response
from txshift.estimation.follow_up_sampling import depends_on_follow_up, follow_up_terms, raked_by_follow_up
from txshift.estimation.influence import Nuisance
from txshift.estimation.support import unassayed_levels
from txshift.learners.validity import AUTO_FOLDS, CrossFitting
from txshift.stages.base import Read, Stage
from txshift.stages.follow_up import FollowUp
from txshift.stages.learning import Fit, Learner, Sample, bounded_probability
from txshift.stages.roles import on_phase_one


@dataclass(frozen=True, eq=False, kw_only=True)
class SamplingFit(Fit):
    """Arrays cover the cohort. A design may know g on the measured rows only."""

    measured: Array
    g: Array
    g_if_noncase: Array
    g_if_case: Array
    fold: Array
    class_: Array
    truncated: int
    unrepresented: float  # the share of the cohort that had almost no chance of being assayed
    participants: int
    assayed: int
    total_weight: float
    u: Array | None = None  # with censored times: the weights that undo censoring before τ,
    inflation: Array | None = None  # and what each event counts for
    cluster: Array | None = None

    @property
    def phase_two(self) -> Sample:
        """Those assayed, with weights u/g."""
        measured = self.measured
        weights = (1 if self.u is None else self.u[measured]) / self.g[measured]
        cluster = None if self.cluster is None else self.cluster[measured]
        return Sample(weights, self.fold[measured], self.class_[measured], cluster)

    @property
    def calibrated_weights(self) -> Array:
        """Phase two's weights, scaled so that each outcome class has its total in the cohort."""
        weights, classes = self.phase_two.weights, self.phase_two.classes
        return weights * np.bincount(self.class_, self.u)[classes] / np.bincount(classes, weights)[classes]

    def counted(self, y: Response) -> Array:
        """The cohort's outcomes, with each event standing for those like it that censoring hid."""
        return y.values if self.inflation is None else y.values * self.inflation

    def nuisance(self, *, y: Array, Q: Array, H: Array, pi: Array) -> Nuisance:
        """With G still zero. Q, H and π are (2, assayed): at the observed marker, and then at the shifted one."""
        return Nuisance(
            measured=self.measured,
            G=np.zeros(self.participants),
            g=self.g[self.measured],
            y=y,
            Q=Q[0],
            Q_shifted=Q[1],
            H=H[0],
            H_shifted=H[1],
            pi=pi[0],
            pi_shifted=pi[1],
            u=1.0 if self.u is None else self.u,
        )

    def headline(self) -> dict[str, float | str]:
        sizes = {"participants": self.participants, "assayed": self.assayed, "total weight": self.total_weight}
        return {**sizes, **super().headline()}


@dataclass(frozen=True)
class _Probabilities:
    g: Array
    if_noncase: Array
    if_case: Array
    raised: Array
    fit: Fit = field(default_factory=Fit)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampling(Stage[SamplingFit]):
    """`source` is each participant's g, or the learner that fits it on the outcome and `V`."""

    name = "sampling"

    measured: Array
    y: Response
    V: Columns | None
    source: Array | Learner
    cross_fit: CrossFitting
    seed: int
    truncate: bool = True
    follow_up: FollowUp | None = None
    by_follow_up: bool | None = False  # whether g depends on that too; None if the data are to show

    def run(self, read: Read) -> SamplingFit:
        from txshift.learners.folds import assign_folds  # imports scikit-learn

        strata = crossed(self.measured, self.y.classes)
        count = AUTO_FOLDS if self.cross_fit == "auto" else self.cross_fit
        folds = assign_folds(strata, count, self.seed, self.y.cluster)
        if isinstance(self.source, Learner):
            found = self._fitted(self.source, folds, strata)
        else:
            found = self._by_design(self.source)
        unrepresented, notes = self._unrepresented(found.raised)
        g, raked = self._raked(found.g)
        followed = read(self.follow_up) if self.follow_up else None
        u = followed.weight if followed else np.ones(len(self.measured))
        return SamplingFit(
            measured=self.measured,
            g=g,
            g_if_noncase=found.if_noncase,
            g_if_case=found.if_case,
            fold=folds,
            class_=self.y.classes,
            truncated=int(found.raised[self.measured].sum()),
            unrepresented=unrepresented,
            participants=len(self.measured),
            assayed=int(self.measured.sum()),
            total_weight=float(np.sum(u[self.measured] / g[self.measured])),
            u=u if followed else None,
            inflation=followed.inflation if followed else None,
            cluster=self.y.cluster,
            learners=found.fit.learners,
            notes=found.fit.notes + notes + raked,
        )

    def _raked(self, g: Array) -> tuple[Array, list[str]]:
        """With notes. Within each class, the weights are made to follow its follow-up times."""
        if self.follow_up is None or self.by_follow_up is False:
            return g, []
        time, g, notes = self.follow_up.times.time, g.copy(), []
        for kind, who in ((NON_CASE, "Non-cases"), (CASE, "Cases")):
            members = self.y.classes == kind
            measured, terms = self.measured[members], follow_up_terms(time[members], time[self.y.values == 1])
            is_named = bool(self.by_follow_up) and terms.size > 0 and 0 < measured.mean() < 1
            if is_named or depends_on_follow_up(terms, measured, g[members]):
                g[members] = raked_by_follow_up(terms, measured, g[members])
                notes.append(
                    f"{who}' chance of an assay depended on how long they were followed; the weights allow for that."
                )
        return g, notes

    def _by_design(self, g: Array) -> _Probabilities:
        """A design gives g only at the outcome that occurred; elsewhere its class's typical weight stands in."""
        classes, weights = self.y.classes, np.where(self.measured, 1 / g, 0.0)
        typical = np.bincount(classes, weights, 2) / np.maximum(np.bincount(classes, weights**2, 2), 1e-300)
        if_noncase, if_case = (np.where(classes == outcome, g, typical[outcome]) for outcome in (0, 1))
        return _Probabilities(g, if_noncase, if_case, np.zeros(len(g), bool))

    def _fitted(self, learner: Learner, folds: Array, strata: Array) -> _Probabilities:
        assert self.V is not None
        X, role = on_phase_one("sampling", self.V, self.y)
        classes = self.y.classes
        fraction = np.bincount(classes, self.measured, 2) / np.maximum(np.bincount(classes, minlength=2), 1)
        # A class that was assayed whole has g = 1, which a logistic model can only approach.
        uncertain = ((fraction[classes] < 1) & self.y.candidates).astype(float)
        fit = learner.fit(role, X, self.measured.astype(float), Sample(uncertain, folds, strata, self.y.cluster))

        def probability(values: Array, share: Array) -> tuple[Array, Array]:
            return bounded_probability(np.where(share < 1, fit.predict(values), 1.0), share, self.truncate)

        def had_outcome(outcome: int) -> Array:
            as_if = X.copy()
            # The other columns of the outcome say that it was observed, or with times that it was of another kind.
            as_if[:, role.unpenalized] = 1 if self.y.sampled_as is None else 0
            as_if[:, 0] = outcome
            return probability(as_if, fraction[outcome])[0]

        g, raised = probability(X, fraction[classes])
        if_noncase, if_case = (had_outcome(0), had_outcome(1)) if self.y.binary else (g, g)
        return _Probabilities(
            g=g, if_noncase=if_noncase, if_case=if_case, raised=raised, fit=Fit(learners=fit.table, notes=fit.notes)
        )

    def _unrepresented(self, raised: Array) -> tuple[float, list[str]]:
        if self.V is None:
            return 0.0, []
        candidates = self.y.candidates
        unseen, factors = unassayed_levels(self.V.take(candidates), self.measured[candidates])
        count = int((unseen | raised[candidates]).sum())
        if not count:
            return 0.0, []
        among = f", including a whole level of {listing(factors)}" if factors else ""
        return count / len(unseen), [f"{counted(count, 'participant')} had almost no chance of being assayed{among}."]
