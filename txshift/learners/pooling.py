"""A factor's levels, pooled as far as the data allow. Importing this loads no scikit-learn.

With a coefficient for each of a hundred sites, a model fits its own rows. Here the levels' effects are drawn from one
normal law, whose spread is estimated: sites that do not differ get no effects, and large ones that do keep their own.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from txshift.arrays import Array

FEWEST_LEVELS = 5  # fewer say little of their spread, and cost little as they are
SPREADS = np.append(0, np.geomspace(0.02, 3, 40))  # on the link's scale, or in the response's SDs
MOST_ROUNDS, SETTLED = 30, 0.01


def pooled_factors(names: Sequence[str]) -> dict[str, Array]:
    """The columns of each factor that has enough levels to pool. A factor's dummies share its name."""
    counts = Counter(names)
    return {name: np.array(names) == name for name in counts if counts[name] + 1 >= FEWEST_LEVELS}


def unpooled(names: Sequence[str]) -> Array:
    """Which columns belong to no such factor."""
    return ~np.isin(np.array(names, str), list(pooled_factors(names)))


def level_codes(X: Array, names: Sequence[str]) -> dict[str, Array]:
    """Each row's level of each such factor, from 0."""
    return {name: (X @ (own * np.cumsum(own))).astype(int) for name, own in pooled_factors(names).items()}


class Residuals(NamedTuple):
    """Each row's score for its own linear predictor, how fast that falls, and its variance."""

    score: Array
    information: Array
    variance: Array

    def by_level(self, codes: Array) -> "Residuals":
        return Residuals(*(np.bincount(codes, values) for values in self))


def level_variance(levels: Residuals, significance: float = 0.5) -> float:
    """The likeliest variance of the levels' effects; 0 unless a test at `significance` finds that they differ."""
    # A variance cannot be negative, so the test has one side, and at one half any gain in likelihood will do.
    least_evidence = ndtri(significance) ** 2 / 2
    score, information, variance = (values[levels.variance > 0] for values in levels)
    total = variance + (SPREADS[:, None] * information) ** 2
    likelihood = -np.sum(np.log(total) + score**2 / total, axis=1) / 2
    best = np.argmax(likelihood.round(9))
    return float(SPREADS[best] ** 2) if likelihood[best] - likelihood[0] > least_evidence else 0.0


def shrunk_effects(levels: Residuals, variance: float) -> Array:
    """The mean of each effect given its level's totals; 0 for an empty level."""
    score, information, noise = levels
    total = variance * information**2 + noise
    return np.divide(variance * information * score, total, out=np.zeros(len(score)), where=total > 0)


class LevelEffects(NamedTuple):
    by_level: list[Array]  # for each factor
    converged: bool

    def at(self, codes: Sequence[Array]) -> list[Array]:
        """A level that was not seen has no effect."""
        return [np.pad(it, (0, own.max()))[own] for it, own in zip(self.by_level, codes, strict=True)]


def pool_levels(
    codes: Sequence[Array], residuals_at: Callable[[Array | float], Residuals], significance: float = 0.5
) -> LevelEffects:
    """`residuals_at` takes an offset for each row, and refits whatever else the model holds."""
    effects = [np.zeros(own.max() + 1) for own in codes]
    variances: list[float] = []
    for _ in range(MOST_ROUNDS):
        largest = 0.0
        for at, own in enumerate(codes):
            offset = sum(it[rows] for it, rows in zip(effects, codes, strict=True))
            levels = residuals_at(offset).by_level(own)
            if len(variances) == at:
                variances.append(level_variance(levels, significance))
            without_own = levels._replace(score=levels.score + levels.information * effects[at])
            step = np.clip(shrunk_effects(without_own, variances[at]) - effects[at], -1, 1)
            effects[at] += step
            largest = max(largest, float(np.std(step[own])))  # a step that all levels share is the intercept's
        if largest < SETTLED:
            return LevelEffects(effects, True)
    return LevelEffects(effects, False)
