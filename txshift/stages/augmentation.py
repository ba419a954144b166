"""G: the regression of D^F on what phase one knows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.estimation.data import Columns
from txshift.estimation.influence import Nuisance
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.tmle import further_balance
from txshift.stages.learning import Learner, Training
from txshift.stages.roles import on_phase_one

WRONG_WEIGHTS = "The weighted phase two does not match the cohort, so the sampling probabilities look wrong."


@dataclass(frozen=True)
class Augmentation:
    """How G is fitted: by `learner`, on the outcome and `V`."""

    V: Columns
    learner: Learner


class Augmented(NamedTuple):
    """Fits that have their G."""

    fits: Nuisance
    balance: list[Array]  # whatever else g* must balance
    notes: list[str]


def with_G(fits: Nuisance, how: Augmentation | None, phase_two: PhaseTwo, folds: Array) -> Augmented:
    """The `fits` with G fitted. Without `how`, it stays zero."""
    if how is None:
        return Augmented(fits, [], [])
    regress = PhaseOneRegression(how, phase_two, folds)
    fits = replace(fits, G=regress(fits.full_data_influence(fits.plug_in())))
    balance = further_balance(fits, phase_two.sample.outcome.range, regress)
    return Augmented(fits, balance, [*regress.notes, WRONG_WEIGHTS] if balance else regress.notes)


class PhaseOneRegression:
    """Takes phase-two values to their mean given Y and V, for everyone. It collects its learner's `notes`."""

    def __init__(self, augmentation: Augmentation, phase_two: PhaseTwo, folds: Array) -> None:
        self.X, self.role = on_phase_one("eif", phase_two.sample.given(augmentation.V))
        self.learner, self.measured, design = augmentation.learner, phase_two.measured, phase_two.sample.design
        self.rows = Training(self.measured.astype(float), folds, design.classes, design.cluster)
        self.known = np.column_stack([np.ones(len(self.X)), self.X[:, self.role.unpenalized]])
        if phase_two.inflation is not None:
            self.known = np.column_stack([self.known, phase_two.counted])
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
        fit = self.learner.fit(self.role, self.X, left / spread, self.rows)
        self.notes += fit.notes
        return linear + spread * fit.predict(self.X)
