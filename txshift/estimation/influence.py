"""The influence functions and the one-step estimator of Hejazi et al. (2021), doi:10.1111/biom.13375."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from txshift.arrays import Array


@dataclass(frozen=True)
class Nuisance:
    """The fitted values for one marker and δ. `measured` and `G` cover the cohort, the others phase two."""

    measured: Array
    G: Array
    g: Array
    y: Array  # NaN where lost to follow-up
    Q: Array
    Q_shifted: Array
    H: Array
    H_shifted: Array
    pi: Array
    pi_shifted: Array
    u: Array | float = 1.0  # over the cohort: the weights that undo censoring before τ

    @property
    def on_everyone(self) -> Array:
        return np.broadcast_to(self.u, len(self.measured))

    @property
    def weights(self) -> Array:
        """u/g, on phase two."""
        return self.on_everyone[self.measured] / self.g

    @property
    def residual(self) -> Array:
        """(Δ/π)(Y − Q)."""
        return np.nan_to_num(self.y - self.Q) / self.pi

    def plug_in(self) -> float:
        return float(np.average(self.Q_shifted, weights=self.weights))

    def full_data_influence(self, psi: float) -> Array:
        """D^F, on phase two."""
        return self.H * self.residual + self.Q_shifted - psi

    def on_cohort(self, values: Array) -> Array:
        """Phase-two `values` among zeros for everyone else."""
        spread = np.zeros(len(self.measured))
        spread[self.measured] = values
        return spread

    def phase_two_columns(self) -> dict[str, Any]:
        """Each phase-two field over the cohort, with NaN for everyone else."""
        values = {name: own for name, own in vars(self).items() if name not in ("measured", "G", "u")}
        return {name: np.where(self.measured, self.on_cohort(own), np.nan) for name, own in values.items()}

    def augmentation(self) -> Array:
        """u (C/g − 1) G."""
        return (self.on_cohort(self.weights) - self.u) * self.G

    def influence(self, psi: float) -> Array:
        """D = u (C/g) D^F − u (C/g − 1) G."""
        return self.on_cohort(self.weights * self.full_data_influence(psi)) - self.augmentation()

    def of_events(self, y: Array) -> Array:
        """The part of D that is proportional to the cohort's outcomes `y`. In G their factor is the cases' mean H."""
        of_cases = self.weights * self.y
        if not self.G.any():
            return self.on_cohort(of_cases * self.H)
        mean_H = of_cases @ self.H / of_cases.sum()
        return self.on_cohort(of_cases * (self.H - mean_H)) + self.u * y * mean_H


def one_step(nuisance: Nuisance) -> tuple[float, Array]:
    """The estimate and its influence values."""
    plug_in = nuisance.plug_in()
    influence = nuisance.influence(plug_in)
    return plug_in + float(influence.mean()), influence
