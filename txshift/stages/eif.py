"""The fits evaluated under one shift, and G: the regression of D^F on what phase one knows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.errors import Unanalysable
from txshift.estimation.data import Columns, Response
from txshift.estimation.influence import Nuisance
from txshift.estimation.policy import Policy, Shift, ratio_caps
from txshift.estimation.support import Support, diagnose
from txshift.estimation.tmle import further_balance
from txshift.stages.base import Output, Read, ShiftStage
from txshift.stages.censoring import Censoring
from txshift.stages.density import Density
from txshift.stages.learning import Learner, Sample, bounded_probability, weakened_by_overfitting
from txshift.stages.outcome import Outcome
from txshift.stages.probabilities import Probabilities
from txshift.stages.roles import Assayed, on_phase_one
from txshift.stages.sampling import Sampling, SamplingFit

WRONG_WEIGHTS = "The weighted phase two does not match the cohort, so the sampling probabilities look wrong."


@dataclass(frozen=True)
class Truncations:
    """How many participants had each quantity held within its bounds."""

    truncated_g: int
    truncated_pi: int
    truncated_h: int
    truncated_h_shifted: int
    truncated_q: int


@dataclass(frozen=True, eq=False, kw_only=True)
class ShiftedFits(Output):
    """Arrays cover the cohort. All but G and `balance` are NaN outside phase two."""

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

    def nuisance(self, sampling: SamplingFit) -> Nuisance:
        in_phase_two = (self.g, self.y, self.Q, self.Q_shifted, self.H, self.H_shifted, self.pi, self.pi_shifted)
        return sampling.nuisance(self.G, *(values[sampling.measured] for values in in_phase_two))

    def headline(self) -> dict[str, float | str]:
        return {"mean H": self.diagnosis.mean_h, "support": self.diagnosis.support}


class _Pair(NamedTuple):
    """A function at the observed and the shifted marker (2, assayed), and where it was held within its bounds."""

    values: Array
    held: Array


@dataclass(frozen=True)
class Augmentation:
    """How G is fitted: by `learner`, on the outcome and `V`."""

    V: Columns
    learner: Learner


@dataclass(frozen=True, eq=False)
class Eif(ShiftStage[ShiftedFits]):
    name = "eif"

    assayed: Assayed
    y: Response
    policy: Policy
    truncate: bool
    augmentation: Augmentation | None  # without it, G is zero
    sampling: Sampling
    outcome: Outcome
    density: Density | Probabilities
    censoring: Censoring | None

    def run(self, read: Read) -> ShiftedFits:
        sampling, a = read(self.sampling), self.assayed.a.values
        weights, measured = sampling.phase_two.weights, sampling.measured
        d = self.policy.at(self.delta, a, weights)
        shifted = self.assayed.at(d.apply(a))
        Q, pi, H = self._risks(read, shifted), self._follow_up(read, shifted), self._ratios(read, d)
        g, y = sampling.g[measured], sampling.counted(self.y)[measured]
        fits = sampling.nuisance(np.zeros(len(measured)), g, y, *Q.values, *H.values, *pi.values)
        fits, balance, notes = self._with_G(fits, sampling)
        fits_notes = [*notes, *(note for step in self.needs for note in read(step).notes)]
        return ShiftedFits(
            G=fits.G,
            **fits.phase_two_columns(),
            balance=balance,
            delta=self.delta,
            diagnosis=weakened_by_overfitting(diagnose(d, a, weights, fits.H, sampling.unrepresented), fits_notes),
            truncations=_count(sampling, Q, pi, H),
            notes=notes,
        )

    def _risks(self, read: Read, shifted: Assayed) -> _Pair:
        outcome = read(self.outcome)
        fitted = np.array([outcome.Q, outcome.at(shifted.columns.values)])
        Q = np.clip(fitted, 0, 1) if self.y.binary else fitted
        return _Pair(Q, fitted != Q)

    def _follow_up(self, read: Read, shifted: Assayed) -> _Pair:
        if self.censoring is None:
            shape = (2, len(shifted.a.values))
            return _Pair(np.ones(shape), np.zeros(shape, bool))
        censoring = read(self.censoring)
        fitted = np.array([censoring.pi, censoring.model.predict(shifted.columns.values)])
        return _Pair(*bounded_probability(fitted, self.y.observed.mean(), self.truncate))

    def _ratios(self, read: Read, d: Shift) -> _Pair:
        a, q = self.assayed.a.values, self._law(read)
        raw = np.array([d.ratio(values, q) for values in (a, d.apply(a))])
        if not self.truncate and np.isinf(raw[0]).any():
            raise Unanalysable("the fitted density is zero at an observed value, so H is infinite; set truncate: true")
        # A binned density is zero beyond the data, so there H(d) needs its cap even without truncation.
        H = np.where(self.truncate | np.isinf(raw), np.minimum(raw, ratio_caps(len(a))), raw)
        return _Pair(H, raw > H)

    def _law(self, read: Read) -> Callable[[Array], Array]:
        """q(a | W), or P(A = a | W), at one value for each participant."""
        if isinstance(self.density, Density):
            return partial(read(self.density).model.pdf, self.assayed.W.values)
        chances, grid = read(self.density), self.density.grid
        return lambda values: chances.at(grid.index(values))

    def _with_G(self, fits: Nuisance, sampling: SamplingFit) -> tuple[Nuisance, list[Array], list[str]]:
        """The fits with their G, whatever else g* must balance, and notes."""
        if self.augmentation is None:
            return fits, [], []
        regress = _PhaseOneRegression(self.augmentation, self.y, sampling)
        fits = replace(fits, G=regress(fits.full_data_influence(fits.plug_in())))
        balance = further_balance(fits, self.y.range, regress)
        return fits, balance, [*regress.notes, WRONG_WEIGHTS] if balance else regress.notes


def _count(sampling: SamplingFit, Q: _Pair, pi: _Pair, H: _Pair) -> Truncations:
    return Truncations(
        truncated_g=sampling.truncated,
        truncated_pi=int(pi.held.any(axis=0).sum()),
        truncated_h=int(H.held[0].sum()),
        truncated_h_shifted=int(H.held[1].sum()),
        truncated_q=int(Q.held.sum()),
    )


class _PhaseOneRegression:
    """Takes phase-two values to their mean given Y and V, for everyone. It collects its learner's `notes`."""

    def __init__(self, augmentation: Augmentation, y: Response, sampling: SamplingFit) -> None:
        self.X, self.role = on_phase_one("eif", augmentation.V, y)
        self.learner, self.measured = augmentation.learner, sampling.measured
        self.sample = Sample(sampling.measured.astype(float), sampling.fold, sampling.class_)
        self.known = np.column_stack([np.ones(len(self.X)), self.X[:, self.role.unpenalized]])
        if sampling.inflation is not None:
            self.known = np.column_stack([self.known, sampling.counted(y)])
        self.notes: list[str] = []

    def __call__(self, values: Array) -> Array:
        # Y is regressed out first, so that at δ = 0, where D^F = Y − ψ, G is exact under any learner.
        measured, known = self.measured, self.known
        linear = known @ np.linalg.lstsq(known[measured], values)[0]
        left = np.zeros(len(measured))
        left[measured] = values - linear[measured]
        spread = left[measured].std()
        if spread <= 1e-10 * values.std():
            return linear
        fit = self.learner.fit(self.role, self.X, left / spread, self.sample)
        self.notes += fit.notes
        return linear + spread * fit.predict(self.X)
