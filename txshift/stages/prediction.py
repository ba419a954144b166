"""How well the covariates predict the outcome, and how much each marker set adds, over repeated cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit, logit, stdtr, stdtrit

from txshift.arrays import Array, effective_size
from txshift.errors import counted
from txshift.estimation.clusters import Clusters
from txshift.estimation.data import Columns, Response
from txshift.estimation.inference import Estimates
from txshift.estimation.performance import Judge, Measured, widening
from txshift.estimation.smooth import CaseControl
from txshift.estimation.tmle import EDGE
from txshift.learners.presets import Role
from txshift.stages.base import Output, Read, Stage
from txshift.stages.follow_up import FollowUp
from txshift.stages.learning import Learner, bounded_probability
from txshift.stages.prognosis import Prognosis
from txshift.stages.sampling import Sampling

REPEATS, FOLDS = 10, 5
FEWEST_CASES = 10  # assayed; a fold then has two
Fit = Callable[[Array, int], Array]  # from the rows to learn from, and the fit's number, to everyone's score


@dataclass(frozen=True, eq=False, kw_only=True)
class Performance(Output):
    row: dict[str, float]  # of the `prediction` table
    roc: list[float] = field(default_factory=list)
    calibration: dict[str, list[float]] = field(default_factory=dict)

    def headline(self) -> dict[str, float | str]:
        return dict(self.row)


@dataclass(frozen=True, eq=False, kw_only=True)
class BaselineFits(Performance):
    """Arrays cover the cohort. A score is a log odds, or a continuous outcome's mean."""

    fold: list[Array]  # for each repeat
    score: list[Array]  # for each repeat and fold, from the fit that left it out
    error: Array  # each participant's part in that of the AUC
    followed: Array  # 0 for anyone whose outcome is lost, and for the rest how many they stand for


@dataclass(frozen=True, eq=False, kw_only=True)
class Baseline(Stage[BaselineFits]):
    """The covariates are known for everyone, so it learns from the whole cohort and is judged on it."""

    name = "baseline"

    W: Columns
    y: Response
    learner: Learner | None  # the user's own
    seed: int
    level: float
    follow_up: FollowUp | None

    def run(self, read: Read) -> BaselineFits:
        from txshift.learners.folds import assign_folds  # imports scikit-learn

        K, y = read(self.follow_up) if self.follow_up else None, np.nan_to_num(self.y.values)
        (followed, notes), in_time = self._followed(read), K.weight if K else 1.0
        judge = Judge(y * (K.inflation if K else 1), followed * in_time, self.y.binary, self.y.cluster)
        seeds = range(self.seed % 2**31, self.seed % 2**31 + REPEATS)
        folds = np.array([assign_folds(self.y.classes, FOLDS, it, self.y.cluster) for it in seeds])
        fit = self._prognosis(judge.y * in_time, read)
        if self.learner:
            fit = own_learner(self.learner, self.W, judge, notes)
        scores = in_every_split(fit, folds)
        found = judge(held_out(scores, folds), folds)
        return BaselineFits(
            row=self.limits(found, widening(scores, judge.weights), judge),
            roc=judge.roc(held_out(scores, folds)) if self.y.binary else [],
            fold=list(folds),
            score=list(scores.reshape(REPEATS * FOLDS, -1)),
            error=found.errors,
            followed=followed,
            notes=list(dict.fromkeys(notes)),
        )

    def _followed(self, read: Read) -> tuple[Array, list[str]]:
        """With notes. Those whose outcome is known stand for the lost who have their covariates."""
        if self.y.observed.all():
            return np.ones(len(self.y.values)), []
        known = Response(self.y.observed * 1.0, self.y.name, True)
        fitted = expit(Prognosis(W=self.W, y=known).run(read).linear_predictor)
        chance, raised = bounded_probability(fitted, known.values.mean(), truncate=True)
        note = (
            f"{counted(raised.sum(), 'participant')} had almost no chance of a known outcome, and count for too little."
        )
        return known.values / chance, [note] * bool(raised.any())

    def _prognosis(self, counted_y: Array, read: Read) -> Fit:
        def fit(training: Array, _: int) -> Array:
            y = np.where(training & self.y.observed, counted_y, np.nan)
            return Prognosis(W=self.W, y=Response(y, self.y.name, self.y.binary)).run(read).linear_predictor

        return fit

    def se(self, found: Measured, widened: float) -> float:
        return float(widened * np.sqrt(Clusters.of(self.y).covariance(found.errors * len(found.errors)).item()))

    def limits(self, found: Measured, widened: float, judge: Judge) -> dict[str, float]:
        se, critical = self.se(found, widened), stdtrit(degrees_of_freedom(judge), (1 + self.level) / 2)
        # Within its own margin of 1, an AUC's error is no guide to that of its logit.
        scale = "logit" if self.y.binary and found.value + critical * se < 1 else "linear"
        lower, upper = Estimates(np.array([found.value]), np.array([[se**2]]), np.eye(1), scale).interval(critical)
        return {"auc": found.value, "lower": float(lower[0]), "upper": min(float(upper[0]), 1.0)}


@dataclass(frozen=True, eq=False, kw_only=True)
class SetPrediction(Stage[Performance]):
    """The gain is found in the set's phase two, where both predictions exist, and added to the cohort's baseline."""

    name = "prediction"

    markers: Columns
    baseline: Baseline
    sampling: Sampling

    def run(self, read: Read) -> Performance:
        baseline, sampling, y = read(self.baseline), read(self.sampling), self.baseline.y
        measured = sampling.measured
        weights = sampling.calibrated_weights * baseline.followed[measured]
        judge = Judge(np.nan_to_num(sampling.counted(y))[measured], weights, y.binary, sampling.phase_two.cluster)
        folds, without = np.array(baseline.fold)[:, measured], np.array(baseline.score)[:, measured]
        notes: list[str] = []
        fit = self._super_learner(judge, without)
        if self.baseline.learner:
            fit = own_learner(self.baseline.learner, self.markers.beside(self.baseline.W.take(measured)), judge, notes)
        scores = in_every_split(fit, folds)
        without, own = without.reshape(scores.shape), held_out(scores, folds)
        with_set, alone = judge(own, folds), judge(held_out(without, folds), folds)
        gain = Measured(with_set.value - alone.value, np.zeros(len(measured)))
        gain.errors[measured] = with_set.errors - alone.errors
        value = min(baseline.row["auc"] + gain.value, 1.0)
        row = self.baseline.limits(Measured(value, baseline.error + gain.errors), widening(scores, weights), judge)
        return Performance(
            row=row | self._of_gain(gain, widening(scores - without, weights), judge),
            roc=judge.roc(own) if y.binary else [],
            calibration=judge.calibration((expit(own) if y.binary else own).mean(axis=0)),
            notes=list(dict.fromkeys(notes)),
        )

    def _of_gain(self, gain: Measured, widened: float, judge: Judge) -> dict[str, float]:
        se, degrees = self.baseline.se(gain, widened), degrees_of_freedom(judge)
        margin = float(stdtrit(degrees, (1 + self.baseline.level) / 2) * se)
        p_value = float(stdtr(degrees, -gain.value / se)) if se > 0 else 1.0
        return {
            "gain": gain.value,
            "gain_lower": gain.value - margin,
            "gain_upper": gain.value + margin,
            "p_value": p_value,
        }

    def _super_learner(self, judge: Judge, baseline: Array) -> Fit:
        from txshift.learners.fitting import fit_learner
        from txshift.learners.predictors import marker_predictor

        # Each class weighs what it is worth as a sample, and a mean is in residual SDs, so that the priors are fair.
        sample = CaseControl.of(np.minimum(judge.y, 1) if judge.binary else judge.y, _inflated(judge), judge.binary)
        unit = 1.0 if judge.binary else float(np.std(judge.y - baseline.mean(axis=0))) or 1.0
        learner = marker_predictor("binomial" if judge.binary else "gaussian", len(self.markers.names))

        def fit(training: Array, number: int) -> Array:
            X = np.column_stack([baseline[number] / unit + sample.offset, self.markers.values])
            rows, seed = training & (sample.weights > 0), self.baseline.seed % 2**31 + number
            groups = judge.clusters_of(rows)
            model = fit_learner(learner, X[rows], sample.y[rows] / unit, sample.weights[rows], seed, groups=groups)
            return _as_scores(model.predict(X), judge) * unit - sample.offset

        return fit


def own_learner(learner: Learner, X: Columns, judge: Judge, notes: list[str]) -> Fit:
    """Its notes are added to `notes`."""
    from txshift.learners.catalog import build_learner
    from txshift.learners.fitting import fit_learner, notes_of, predict_mean

    built: Any = build_learner(learner.entry, Role("outcome", judge.binary, X.names, levels=X.levels))
    y, weights = np.minimum(judge.y, 1) if judge.binary else judge.y, _inflated(judge)

    def fit(training: Array, _: int) -> Array:
        rows = training & (weights > 0)
        model = fit_learner(built, X.values[rows], y[rows], weights[rows], learner.seed, groups=judge.clusters_of(rows))
        notes.extend(notes_of(model))
        return _as_scores(predict_mean(model, X.values), judge)

    return fit


def _inflated(judge: Judge) -> Array:
    """Learners take a 0/1 outcome, so a case that stands for hidden ones weighs more."""
    return judge.weights * np.maximum(judge.y, 1) if judge.binary else judge.weights


def _as_scores(predictions: Array, judge: Judge) -> Array:
    return logit(np.clip(predictions, EDGE, 1 - EDGE)) if judge.binary else predictions


def in_every_split(fit: Fit, folds: Array) -> Array:
    """Everyone's score from each fit (repeats, folds, rows)."""
    return np.array([[fit(own != fold, at * FOLDS + fold) for fold in range(FOLDS)] for at, own in enumerate(folds)])


def held_out(scores: Array, folds: Array) -> Array:
    """Each row's from the fits that did not learn from it (repeats, rows)."""
    return np.take_along_axis(scores, folds[:, None], axis=1)[:, 0]


def degrees_of_freedom(judge: Judge) -> float:
    return max(float(effective_size(judge.weights * judge.y if judge.binary else judge.weights)) - 1, 2.0)
