"""P(A = a | W) for a marker on a grid, with weights 1/g. It takes the density's place in a shift of whole steps."""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array
from txshift.estimation.data import Assayed
from txshift.estimation.grid import Grid
from txshift.learners.hinges import hinge_basis
from txshift.learners.ordinal import level_probabilities
from txshift.stages.base import MarkerStage, Output, Read
from txshift.stages.sampling import Sampling


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelChances(Output):
    level: list[Array]  # for each level of the grid, its chance for everyone in phase two

    def at(self, index: Array) -> Array:
        """Each participant's chance of the level `index`, which is -1 for none."""
        return np.where(index >= 0, np.array(self.level)[index, np.arange(len(index))], 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Probabilities(MarkerStage[LevelChances]):
    name = "probabilities"

    assayed: Assayed
    grid: Grid
    sampling: Sampling

    def run(self, read: Read) -> LevelChances:
        # The model is small enough to need no cross-fitting.
        index, basis = self.grid.index(self.assayed.a.values), hinge_basis(self.assayed.W.values)
        chances, converged = level_probabilities(self.grid.levels, index, basis, read(self.sampling).phase_two.weights)
        notes = [] if converged else ["The model of the levels' probabilities did not converge."]
        return LevelChances(level=list(chances.T), notes=notes)
