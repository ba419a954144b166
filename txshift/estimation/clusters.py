"""Errors of estimates when people in one cluster are not independent. Without clusters, each is their own."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from txshift.arrays import Array, effective_size
from txshift.tuning import FEWEST_CLUSTERS

FEW_CLUSTERS = f"the cases lie in under {FEWEST_CLUSTERS} effective clusters"


@dataclass(frozen=True)
class Clusters:
    """Which people of a sample belong together, and what having few such groups does to a variance."""

    codes: Array | None  # of each row, numbered over both arms
    allowance: float = 1.0  # the factor on a variance that was estimated from few clusters
    doubt: str = ""

    @staticmethod
    def of(codes: Array | None, carriers: Array, are_cases: bool, level: float) -> "Clusters":
        """With the allowance for the number of clusters that hold the `carriers`, who bring most of the error.

        It makes a normal interval at `level` as wide as Student's.
        """
        if codes is None:
            return INDEPENDENT
        people, effective = carriers.sum(), effective_size(np.bincount(codes, carriers))
        few = FEW_CLUSTERS if are_cases else f"there are under {FEWEST_CLUSTERS} effective clusters"
        doubt = few if effective < min(FEWEST_CLUSTERS, people) else ""
        return Clusters(codes, _small_sample_factor(effective, level) / _small_sample_factor(people, level), doubt)

    @property
    def highest(self) -> int:
        """The highest code."""
        return -1 if self.codes is None else int(self.codes.max(initial=-1))

    def take(self, rows: Array) -> "Clusters":
        return self if self.codes is None else Clusters(self.codes[rows], self.allowance, self.doubt)

    def totals(self, values: Array, count: int = 0) -> Array:
        """Each cluster's total along the last axis. There are at least `count` clusters, and some may be empty."""
        if self.codes is None:
            return values
        rows = np.arange(len(self.codes))
        members = csr_array((np.ones(len(rows)), (rows, self.codes)), (len(rows), max(count, self.highest + 1)))
        return values @ members

    def count(self, rows: int) -> int:
        """How many clusters there are among that many `rows`."""
        return rows if self.codes is None else len(np.unique(self.codes))

    def errors(self, influence: Array, count: int = 0) -> Array:
        """Each cluster's part in the error of estimates with this `influence` (estimates, people).

        The inner products of the rows are the estimates' covariance.
        """
        n, centred = influence.shape[1], influence - influence.mean(axis=1, keepdims=True)
        return self.totals(centred, count) * np.sqrt(self.allowance / (n * max(n - 1, 1)))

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


INDEPENDENT = Clusters(None)


def _small_sample_factor(size: float, level: float) -> float:
    """The square of Student's critical value, with the usual correction for having estimated a mean."""
    size = max(size, 3)
    return float(stdtrit(size - 1, (1 + level) / 2) ** 2 * size / (size - 1))
