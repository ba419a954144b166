"""How well held-out predictions do: the AUC, or for a continuous outcome R², with each row's part in its error.

The AUC's influence values are those of LeDell, Petersen and van der Laan (2015), doi:10.1214/15-EJS1035.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array, weighted_quantiles
from txshift.estimation.clusters import Clusters

ROC_POINTS, CALIBRATION_CUTS = np.linspace(0, 1, 51), np.array([0.4, 0.7, 0.9])


class Measured(NamedTuple):
    """An AUC or an R², or a difference of two."""

    value: float
    errors: Array  # one for each row; their total is the value's error


@dataclass(frozen=True)
class Judge:
    """Measures predictions on rows that stand for the cohort. A case's `y` is over 1 if it stands for hidden ones."""

    y: Array
    weights: Array
    binary: bool
    cluster: Array | None = None

    def __call__(self, scores: Array, folds: Array) -> Measured:
        """The AUC of held-out `scores`, or R² for a continuous outcome, averaged over repeated splits into `folds`.

        Both are (repeats, rows).
        """
        found = [
            self._auc(own, split) if self.binary else self._r_squared(own)
            for own, split in zip(scores, folds, strict=True)
        ]
        return Measured(float(np.mean([own.value for own in found])), np.mean([own.errors for own in found], axis=0))

    def clusters_of(self, rows: Array) -> Array | None:
        return None if self.cluster is None else self.cluster[rows]

    @property
    def _shares(self) -> tuple[Array, Array]:
        """Each row's share of the cases, and of the rest."""
        cases, others = self.weights * self.y, self.weights * (1 - self.y)
        return cases / cases.sum(), others / others.sum()

    @property
    def _codes(self) -> Array:
        return np.arange(len(self.y)) if self.cluster is None else self.cluster

    def _auc(self, scores: Array, folds: Array) -> Measured:
        (cases, others), ranks = self._shares, _ranks(scores)
        beats, beaten = self._outranked(ranks, others, folds), 1 - self._outranked(ranks, cases, folds)
        auc = float(cases @ beats)
        return Measured(auc, cases * (beats - auc) + others * (beaten - others @ beaten))

    def _outranked(self, ranks: Array, shares: Array, folds: Array) -> Array:
        """The total of the `shares` that each row outranks.

        People are compared within a fold, since scores from different fits have different levels. The fold's other
        clusters stand for all the other clusters, and a row's own counts only for its share of the cohort.
        """
        in_fold, of_fold = _below_and_whole(ranks, shares, folds.astype(int))
        in_cluster, of_cluster = _below_and_whole(ranks, shares, self._codes)
        of_the_rest = of_fold - of_cluster
        among_the_rest = np.divide(
            in_fold - in_cluster, of_the_rest, out=np.full(len(ranks), 0.5), where=of_the_rest > 1e-9
        )
        return in_cluster + (1 - of_cluster) * among_the_rest

    def _r_squared(self, predictions: Array) -> Measured:
        shares = self.weights / self.weights.sum()
        missed, spread = (self.y - predictions) ** 2, (self.y - shares @ self.y) ** 2
        left = shares @ missed / (shares @ spread)
        return Measured(1 - left, shares * (left * spread - missed) / (shares @ spread))

    def roc(self, scores: Array) -> list[float]:
        """The share of cases above each share of non-cases, in ROC_POINTS."""
        (cases, others), as_one_group = self._shares, np.zeros(len(self.y), int)
        above = [1 - _below_and_whole(_ranks(own), others, as_one_group)[0] for own in scores]
        return np.mean([cases @ (share[:, None] <= ROC_POINTS + 1e-9) for share in above], axis=0).round(4).tolist()

    def calibration(self, predictions: Array) -> dict[str, list[float]]:
        """Predicted and observed means in groups by the prediction. They narrow at the top, where the cases are."""
        group = np.searchsorted(weighted_quantiles(predictions, self.weights, CALIBRATION_CUTS), predictions)
        shares = self.weights * (group == np.unique(group)[:, None])
        shares /= shares.sum(axis=1, keepdims=True)
        observed = shares @ self.y
        se = np.linalg.norm(Clusters(self.cluster).totals(shares * (self.y - observed[:, None])), axis=1)
        return {"predicted": (shares @ predictions).tolist(), "observed": observed.tolist(), "se": se.tolist()}


def _ranks(scores: Array) -> Array:
    return np.unique(scores, return_inverse=True)[1]


def _below_and_whole(ranks: Array, weights: Array, groups: Array) -> tuple[Array, Array]:
    """The weight that each row outranks in its group, with a tie counting for half; and that group's whole weight."""
    which = np.unique(groups * len(ranks) + ranks, return_inverse=True)[1]
    masses, wholes = np.bincount(which, weights), np.bincount(groups, weights)
    return (np.cumsum(masses) - masses / 2)[which] - (np.cumsum(wholes) - wholes)[groups], wholes[groups]


def widening(scores: Array, weights: Array) -> float:
    """The factor on a cross-validated measure's standard error, from the fitted `scores` (repeats, folds, rows).

    The same luck that helps a fold's score helped to fit the others'. That adds the share of the scores' variance that
    is the fit's own error, by the jackknife, and doubles the variance at most, as it does when they are all noise.
    """
    centred = scores - np.average(scores, axis=2, weights=weights)[:, :, None]
    noise = (scores.shape[1] - 1) * np.average(centred.var(axis=1).mean(axis=0), weights=weights)
    whole = np.average((centred**2).mean(axis=(0, 1)), weights=weights)
    return float(min(1 + noise / max(whole, 1e-300), np.sqrt(2)))
