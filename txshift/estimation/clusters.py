"""Errors of estimates when people in one cluster are not independent. Without clusters, each is their own."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from txshift.arrays import Array, effective_size
from txshift.estimation.data import Response

FEWEST_WITH_A_CASE = 10
FEW_CLUSTERS = f"the cases lie in under {FEWEST_WITH_A_CASE} effective clusters"


@dataclass(frozen=True)
class Clusters:
    codes: Array | None  # of each row, numbered over both arms
    allowance: float = 1.0  # the factor on a variance that was estimated from few clusters
    doubt: str = ""

    @staticmethod
    def of(y: Response) -> "Clusters":
        """The cases carry most of the error, so the clusters that hold them are the sample that a variance rests on."""
        if y.cluster is None:
            return INDEPENDENT
        carriers = y.values == 1 if y.binary else y.observed
        people, effective = carriers.sum(), effective_size(np.bincount(y.cluster, carriers)) if carriers.any() else 0
        few = FEW_CLUSTERS if y.binary else f"there are under {FEWEST_WITH_A_CASE} effective clusters"
        is_few = effective < min(FEWEST_WITH_A_CASE, people)
        return Clusters(
            y.cluster, _small_sample_factor(effective) / _small_sample_factor(people), few if is_few else ""
        )

    def take(self, rows: Array) -> "Clusters":
        return self if self.codes is None else Clusters(self.codes[rows], self.allowance, self.doubt)

    def totals(self, values: Array, count: int = 0) -> Array:
        """Within each cluster, along the last axis. There are at least `count` of them, and some may be empty."""
        if self.codes is None:
            return values
        rows = np.arange(len(self.codes))
        members = csr_array((np.ones(len(rows)), (rows, self.codes)), (len(rows), max(count, self.codes.max() + 1)))
        return values @ members

    def count(self, rows: int) -> int:
        return rows if self.codes is None else len(np.unique(self.codes))

    def covariance(self, influence: Array | list[Array]) -> Array:
        """Of estimates with these influence values (estimates, participants)."""
        influence = np.atleast_2d(influence)
        n = influence.shape[1]
        totals = self._errors(influence)
        return totals @ totals.T * n / (n - 1)

    def shared(self, influence: Array | list[Array], other: "Clusters", theirs: Array | list[Array]) -> Array:
        """The covariance of one arm's estimates with the `other` arm's, through the clusters that hold both."""
        influence, theirs = np.atleast_2d(influence), np.atleast_2d(theirs)
        if self.codes is None or other.codes is None:
            return np.zeros((len(influence), len(theirs)))
        count = max(self.codes.max(), other.codes.max()) + 1
        return self._errors(influence, count) @ other._errors(theirs, count).T

    def with_last(self, influence: list[Array], other: "Clusters", theirs: Array) -> Array:
        """What that adds to the estimates' covariance, if the `other` arm bears only on the last of them."""
        shared = np.zeros((len(influence), len(influence)))
        shared[:, -1:] = self.shared(influence, other, theirs)
        return shared + shared.T

    def design_effect(self, terms: Array, variance: Array) -> Array:
        """How many times their `variance` under independence the totals of these `terms` (statistics, rows) have.

        It is at least 1: an estimate of less is nearly always noise, and would raise a test's level.
        """
        if self.codes is None:
            return np.ones(np.shape(variance))
        of_pairs = np.sum(self.totals(terms) ** 2, axis=-1) - np.sum(terms**2, axis=-1)
        return self.allowance * (1 + np.maximum(of_pairs, 0) / np.maximum(variance, 1e-300))

    def root_of_pairs(self, terms: Array) -> Array:
        """A root of what pairs within a cluster add to the covariance of those totals, in directions where they add."""
        # There may be far more statistics than rows.
        directions, sizes, rows = np.linalg.svd(terms, full_matrices=False)
        totals = self.totals(sizes[:, None] * rows)
        added, turned = np.linalg.eigh(totals @ totals.T - np.diag(sizes**2))
        return directions @ turned * np.sqrt(np.maximum(added, 0))

    def _errors(self, influence: Array, count: int = 0) -> Array:
        centred = influence - influence.mean(axis=1, keepdims=True)
        return self.totals(centred, count) * np.sqrt(self.allowance) / influence.shape[1]


INDEPENDENT = Clusters(None)


def _small_sample_factor(size: float) -> float:
    """The square of Student's critical value, with the usual correction for having estimated a mean."""
    size = max(size, 3)
    return float(stdtrit(size - 1, 0.975) ** 2 * size / (size - 1))
