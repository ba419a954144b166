"""The law of a weighted sample's values: the mixture of a normal and a kernel density that best predicts each row."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from txshift.arrays import Array, effective_size, normal_density, weighted_sd

MOST_KERNELS, ROWS_AT_ONCE = 256, 512
# The normal always has a share, since a row in the tail may have no other's kernel near it.
KERNEL_SHARES = np.linspace(0, 0.95, 20)


class Shape:
    """The first `rows` of the values are people's. Any others only carry the law on beyond an assay's limit."""

    def __init__(self, values: Array, weights: Array, rows: int) -> None:
        self.shares = weights / weights.sum()
        self.mean, self.sd = self.shares @ values, max(float(weighted_sd(values, weights)), 1e-12)
        self.z = (values - self.mean) / self.sd
        # The bandwidth suits a density's slope, because H is a ratio of nearby densities. The variance is kept.
        relative = effective_size(weights[:rows]) ** (-1 / 7)
        self.bandwidth, centres = relative / np.hypot(1, relative), self.z / np.hypot(1, relative)
        if len(centres) > MOST_KERNELS:
            used = centres[weights > 0]
            step = np.ptp(used) / MOST_KERNELS or 1.0
            centres = used.min() + step * np.round((np.clip(centres, used.min(), used.max()) - used.min()) / step)
        self.centres, self.kernel_of = np.unique(centres, return_inverse=True)
        self.masses = np.bincount(self.kernel_of, self.shares)
        self.shares, self.z = self.shares[:rows], self.z[:rows]

    def left_out_density(self, values: Array) -> Array:
        """The density at one value for each row, had that row not been learnt from."""
        z, share = (values - self.mean) / self.sd, self.kernel_share
        return ((1 - share) * self._normal(z) + (share * self._kernels(z) if share else 0)) / self.sd

    def below(self, values: Array) -> Array:
        z, (nodes, of_kernels) = (values - self.mean) / self.sd, self._kernels_below
        return (1 - self.kernel_share) * ndtr(z) + self.kernel_share * np.interp(z, nodes, of_kernels)

    def _normal(self, z: Array) -> Array:
        others = 1 - self.shares
        mean = -self.shares * self.z / others
        sd = np.sqrt(np.maximum((1 - self.shares * self.z**2) / others - mean**2, 1e-6))
        return normal_density((z - mean) / sd) / sd

    def _kernels(self, z: Array) -> Array:
        heights = []
        for rows in np.array_split(np.arange(len(z)), len(z) // ROWS_AT_ONCE + 1):
            masses = np.tile(self.masses, (len(rows), 1))
            masses[np.arange(len(rows)), self.kernel_of[rows]] -= self.shares[rows]
            heights.append(np.vecdot(normal_density((z[rows, None] - self.centres) / self.bandwidth), masses))
        return np.concatenate(heights) / (self.bandwidth * (1 - self.shares))

    @cached_property
    def _own_densities(self) -> Array:
        return np.array([self._normal(self.z), self._kernels(self.z)])

    def loss(self, kernel_share: float) -> float:
        """The mean of −log density over held-out rows. One value that it rules out must not decide the matter."""
        return float(-np.log([1 - kernel_share, kernel_share] @ self._own_densities + 1e-6) @ self.shares)

    @cached_property
    def kernel_share(self) -> float:
        return float(min(KERNEL_SHARES, key=lambda share: round(self.loss(share), 12)))

    @cached_property
    def _kernels_below(self) -> tuple[Array, Array]:
        reach = self.bandwidth * np.array([-5, -3, -1.5, 0, 1.5, 3, 5])
        nodes = np.unique(self.centres[:: max(1, len(self.centres) // 32), None] + reach)
        nodes = np.union1d(nodes, self.centres[-1] + reach)
        return nodes, ndtr((nodes[:, None] - self.centres) / self.bandwidth) @ self.masses
