"""Tail areas of a permutation statistic, where few cases or few responders spoil the normal approximation."""

import numpy as np

from txshift.arrays import Array

HALF_NODES, REACH, BINS = 200, 100.0, 256
MOST_STEPS = 40
# Skewness moves no tail area at one standard deviation, so the normal one joins on there.
NORMAL_WITHIN = 1.0
# At the very end of the statistic's range the curvature vanishes, and the correction for it is held here.
LEAST_CURVATURE = 0.3


class Cumulants:
    """The cumulant generating function of a standardised sample, with its two derivatives, as a table."""

    def __init__(self, sample: Array) -> None:
        counts, totals = (np.histogram(sample, BINS, weights=terms)[0] for terms in (None, sample))
        values, shares = totals[counts > 0] / counts[counts > 0], counts[counts > 0] / len(sample)
        values -= shares @ values
        values /= np.sqrt(shares @ values**2)
        self.nodes = np.sinh(np.linspace(-1, 1, 2 * HALF_NODES + 1) * np.arcsinh(REACH))
        exponents = np.outer(self.nodes, values)
        largest = exponents.max(axis=1)
        tilted = shares * np.exp(exponents - largest[:, None])
        total = tilted.sum(axis=1)
        self.value, self.slope = largest + np.log(total), tilted @ values / total
        self.curvature = np.sum(tilted * (values - self.slope[:, None]) ** 2, axis=1) / total

    def __call__(self, at: Array) -> tuple[Array, Array, Array]:
        """The function and its derivatives, expanded around the nearest node, and beyond the table as a line."""
        inside = np.clip(at, -REACH, REACH)
        nearest = np.rint((np.arcsinh(inside) / np.arcsinh(REACH) + 1) * HALF_NODES).astype(np.intp)
        node, slope, curvature = self.nodes[nearest], self.slope[nearest], self.curvature[nearest]
        bend = (inside - node) * curvature
        return self.value[nearest] + (at - node) * slope + (inside - node) * bend / 2, slope + bend, curvature


def normal_scores(z: Array, coefficients: Array, sample: Array) -> Array:
    """The normal deviates with the tail areas that `z` has as a value of Σ coefficient · X, over orders of `sample`.

    Each row of `coefficients` (statistics, terms) is centred and has unit length. The Xs are taken as standardised
    draws from `sample` that total zero, which gives Skovgaard's double saddlepoint (1987), doi:10.2307/3214212,
    in Barndorff-Nielsen's form r* (1986), doi:10.1093/biomet/73.2.307.
    """
    scores, far = z.copy(), np.flatnonzero(np.abs(z) > NORMAL_WITHIN)
    if len(far):
        rate, curvature = _at_saddlepoints(Cumulants(sample), z[far], coefficients[far])
        root = np.sqrt(2 * rate)
        scores[far] = np.sign(z[far]) * (root + np.log(np.maximum(curvature / root, LEAST_CURVATURE)) / root)
    return scores


def _at_saddlepoints(cumulants: Cumulants, sums: Array, terms: Array) -> tuple[Array, Array]:
    """The rate and the standardised tilt where the tilted Xs have mean sum `sums` and total zero.

    A sum beyond what any order gives has no such tilt. It gets those of the most extreme order.
    """
    tilt, common = np.clip(sums, -2, 2), np.zeros(len(sums))
    rate, curvature, pending = np.empty(len(sums)), np.empty(len(sums)), np.arange(len(sums))
    for _ in range(MOST_STEPS):
        own, t, s = terms[pending], tilt[pending], common[pending]
        k0, k1, k2 = cumulants(t[:, None] * own + s[:, None])
        mean, total, weighted = np.vecdot(k1, own), k1.sum(axis=1), k2 * own
        tt, ts, ss = np.vecdot(weighted, own), weighted.sum(axis=1), k2.sum(axis=1) + 1e-12
        given_total = np.maximum(tt - ts**2 / ss, 1e-12)
        wanted = (sums[pending] - mean + ts / ss * total) / given_total
        step = np.clip(wanted, -np.abs(t) / 2, np.abs(t) / 2)
        settled = (np.abs(wanted) < 1e-3 * np.abs(t)) & (total**2 < 1e-4 * ss)
        reached = np.where(settled, sums[pending], mean - ts / ss * total)
        rate[pending] = np.maximum(t * reached - k0.sum(axis=1) + total**2 / ss / 2, 0.125)
        curvature[pending] = np.abs(t) * np.sqrt(given_total * ss / terms.shape[1])
        tilt[pending] += step
        common[pending] -= np.clip((total + ts * step) / ss, -1 - np.abs(s), 1 + np.abs(s))
        pending = pending[~settled & (np.abs(t) < REACH) & (given_total > 1e-3)]
        if not len(pending):
            break
    return rate, curvature
