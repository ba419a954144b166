"""The fits evaluated under one shift, with their G."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.errors import Unanalysable
from txshift.estimation.data import Assayed
from txshift.estimation.influence import Nuisance
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.policy import Policy, Shift, ratio_caps
from txshift.estimation.support import Support, diagnose
from txshift.stages.augmentation import Augmentation, with_G
from txshift.stages.base import Output, Read, ShiftStage
from txshift.stages.censoring import Censoring
from txshift.stages.density import Density
from txshift.stages.law import Law
from txshift.stages.learning import bounded_probability, overfitting_doubt
from txshift.stages.outcome import OutcomeRegression
from txshift.stages.pooling import pooling_doubt
from txshift.stages.probabilities import Probabilities
from txshift.stages.sampling import SamplingFit, Weighting


@dataclass(frozen=True)
class Truncations:
    """How many participants had each quantity held within its bounds."""

    truncated_g: int
    truncated_pi: int
    truncated_h: int
    truncated_h_shifted: int
    truncated_q: int


class ShiftedFits(Output):
    """Every fit at the observed and the shifted marker. All but G and `balance` are NaN outside phase two."""

    inline = ("diagnosis", "truncations")

    G: Array
    g: Array
    y: Array
    Q: Array
    Q_shifted: Array
    H: Array
    H_shifted: Array
    pi: Array
    pi_shifted: Array
    balance: list[Array]  # what g* must balance besides G
    delta: float
    diagnosis: Support
    truncations: Truncations
    marker_mean: float = np.nan  # after the shift
    unit: float = np.nan  # how far a δ of 1 moves the marker

    def nuisance(self, phase_two: PhaseTwo) -> Nuisance:
        return replace(self.among(phase_two.measured, phase_two), G=self.G)

    def among(self, rows: Array, phase_two: PhaseTwo) -> Nuisance:
        """The fits without G, for those of the cohort's `rows` who make up `phase_two`."""
        pairs = (self.Q, self.Q_shifted), (self.H, self.H_shifted), (self.pi, self.pi_shifted)
        Q, H, pi = np.array(pairs).compress(rows, axis=-1)
        return phase_two.nuisance(Q=Q, H=H, pi=pi)

    def headline(self) -> dict[str, float | str]:
        return {"mean H": self.diagnosis.mean_h, "support": self.diagnosis.support}


class Pair(NamedTuple):
    """A function at the observed and the shifted marker (2, assayed), and where it was held within its bounds."""

    values: Array
    held: Array


class NuisanceSteps(NamedTuple):
    """The steps that fit one marker's g, Q, q and π. None depends on δ."""

    sampling: Weighting
    outcome: OutcomeRegression
    density: Law | Density | Probabilities
    censoring: Censoring | None

    def doubt(self, read: Read, moves_marker: bool) -> str:
        """Why any estimate from these fits is weak, whatever its H; empty if there is no reason."""
        of_follow_up = read(self.censoring).doubt if self.censoring else ""
        return of_follow_up or (pooling_doubt(self.outcome.as_seen(read)) if moves_marker else "")


class Eif(ShiftStage[ShiftedFits]):
    """Fit G at one shift: the full-data influence function's mean given what is known of everyone."""

    name, notes_may_leave = "eif", True

    assayed: Assayed
    policy: Policy
    truncate: bool
    augmentation: Augmentation | None  # without it, G is zero
    fits: NuisanceSteps

    def run(self, read: Read) -> ShiftedFits:
        sampling, phase_two = read(self.fits.sampling), self.fits.sampling.phase_two(read)
        a, weights = self.assayed.a.values, phase_two.weights
        d = self.policy.at(self.delta, a, weights)
        shifted = self.assayed.at(d.apply(a))
        Q, pi, H = self._risks(read, shifted), self._follow_up(read, shifted), self._ratios(read, d)
        fits = phase_two.nuisance(Q=Q.values, H=H.values, pi=pi.values)
        fits, balance, notes = with_G(fits, self.augmentation, phase_two, sampling.fold)
        fits_notes = [*notes, *(note for step in self.needs for note in read(step).notes)]
        support = diagnose(d, a, weights, fits.H, sampling.unrepresented)
        support = support.weakened(self.fits.doubt(read, moves_marker=bool(self.delta)))
        return ShiftedFits(
            G=fits.G,
            **fits.phase_two_columns(),
            balance=balance,
            delta=self.delta,
            diagnosis=support.weakened(overfitting_doubt(fits_notes)),
            truncations=_count(sampling, Q, pi, H),
            marker_mean=float(np.average(shifted.a.values, weights=weights)),
            unit=self.policy.unit(a, weights),
            notes=notes,
        )

    def _risks(self, read: Read, shifted: Assayed) -> Pair:
        fit, outcome = read(self.fits.outcome), self.fits.sampling.sample.outcome
        fitted = np.array([fit.Q, fit.at(self.fits.outcome.as_seen(read).at(shifted.a.values), outcome.binary)])
        Q = outcome.possible(fitted)
        return Pair(Q, fitted != Q)

    def _follow_up(self, read: Read, shifted: Assayed) -> Pair:
        if self.fits.censoring is None:
            shape = (2, len(shifted.a.values))
            return Pair(np.ones(shape), np.zeros(shape, bool))
        censoring = read(self.fits.censoring)
        fitted = np.array([censoring.pi, censoring.model.predict(shifted.columns.values)])
        return Pair(*bounded_probability(fitted, self.fits.sampling.sample.outcome.observed.mean(), self.truncate))

    def _ratios(self, read: Read, d: Shift) -> Pair:
        a, density = self.assayed.a.values, self.fits.density
        if isinstance(density, Law):
            q = density.fitted(read).under(d)
        elif isinstance(density, Density):
            q = partial(read(density).model.pdf, self.assayed.W.values)
        else:
            q = partial(read(density).at, density.grid)
        return capped_ratios(d, a, q, ratio_caps(len(a), isinstance(density, Law)), self.truncate)


def capped_ratios(d: Shift, a: Array, q: Callable[[Array], Array], caps: Array, truncate: bool) -> Pair:
    """H at the observed and at the shifted marker, under the density `q`."""
    raw = np.array([d.ratio(a, q), d.ratio(d.apply(a), q)])
    if not truncate and np.isinf(raw[0]).any():
        raise Unanalysable("the fitted density is zero at an observed value, so H is infinite; set truncate: true")
    # A binned density is zero beyond the data, so there H(d) needs its cap even without truncation.
    H = np.where(truncate | np.isinf(raw), np.minimum(raw, caps), raw)
    return Pair(H, raw > H)


def _count(sampling: SamplingFit, Q: Pair, pi: Pair, H: Pair) -> Truncations:
    return Truncations(
        truncated_g=sampling.truncated,
        truncated_pi=int(pi.held.any(axis=0).sum()),
        truncated_h=int(H.held[0].sum()),
        truncated_h_shifted=int(H.held[1].sum()),
        truncated_q=int(Q.held.sum()),
    )
