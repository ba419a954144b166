"""What the covariates predict for each participant, learnt from everyone else.

A non-case stands for ten people or more, and a case for one. So a weighted fit bends towards the non-cases that it has
seen, their inverse probabilities come out too small beside the cases', and every risk rises.
"""

from itertools import product

import numpy as np

from txshift.arrays import Array, cross_products, weighted_sd
from txshift.learners.hinges import Basis
from txshift.learners.pooling import Residuals, level_variance, shrunk_effects
from txshift.tuning import MOST_LEVERAGE

# Ridge penalties on standardised terms, in units of the total weight; and how much more the bends may get.
PENALTIES, FOR_BENDS = (3.0, 1.0, 0.3, 0.1, 0.03, 0.003, 1e-5), (1e6, 30.0, 3.0)
ROUNDS = 3


def left_out_fit(y: Array, basis: Basis, codes: list[Array], weights: Array) -> Array:
    """Departures from the overall mean, by a ridge regression on `basis` and pooled effects for each factor.

    They are all 0 if no covariate predicts held-out rows. Rows of zero weight are only predicted for.
    """
    shares, sd = weights / weights.sum(), float(weighted_sd(y, weights)) or 1.0
    z, ridge = (y - shares @ y) / sd, _Ridge(basis, shares)
    own, left_out = np.zeros((2, len(codes), len(y)))  # each factor's effects, with and without the row itself
    for _ in range(ROUNDS):
        fitted, of_terms = ridge(z - own.sum(axis=0))
        for at, levels in enumerate(codes):
            noise = shares @ (z - of_terms - left_out.sum(axis=0)) ** 2
            own[at], left_out[at] = _level_means(z - fitted - own.sum(axis=0) + own[at], levels, shares, noise)
        if not own.any():
            break
    return sd * (of_terms + left_out.sum(axis=0))


def _level_means(residual: Array, codes: Array, shares: Array, noise: float) -> tuple[Array, Array]:
    rows = Residuals(shares * residual, shares, shares**2 * noise)
    levels = rows.by_level(codes)
    variance, has_others = level_variance(levels), np.bincount(codes, shares > 0)[codes] > (shares > 0)
    others = Residuals(*((total[codes] - own) * has_others for total, own in zip(levels, rows, strict=True)))
    return shrunk_effects(levels, variance)[codes], shrunk_effects(others, variance)


class _Ridge:
    """A ridge regression, at the penalties with the least leave-one-out loss."""

    def __init__(self, basis: Basis, shares: Array) -> None:
        self.shares, self.X = shares, basis.values - shares @ basis.values
        gram, for_bends = cross_products(self.X, shares), FOR_BENDS if basis.bends.any() else FOR_BENDS[:1]
        penalties = [np.where(basis.bends, more, 1) * size for size, more in product(PENALTIES, for_bends)]
        self.inverses = [np.zeros_like(gram), *(np.linalg.inv(gram + np.diag(penalty)) for penalty in penalties)]
        self.leverages = shares * np.array([np.vecdot(self.X @ inverse, self.X) for inverse in self.inverses])

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """The fit, and what the terms add to the others' mean when each row is left out."""
        mean = self.shares @ y
        fits = mean + np.array(self.inverses) @ ((self.shares * y) @ self.X) @ self.X.T
        errors = (y - fits) / (1 - np.minimum(self.shares + self.leverages, MOST_LEVERAGE))
        best = np.argmin((errors**2 @ self.shares).round(12))
        return fits[best], errors[0] - errors[best]
