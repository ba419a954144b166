"""μ = E[Y | W], from everyone who was followed up. The markers' tests ask what each adds to it."""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array
from txshift.estimation.data import Columns, Response
from txshift.learners.hinges import rich_basis
from txshift.learners.likelihood import INVERSE_LINKS, maximise_likelihood
from txshift.stages.base import Output, Read, Stage

# Normal priors on standardised terms, which fade as the cohort grows.
SLOPE_SD, BEND_SD = 0.5, 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class Expected(Output):
    """Arrays cover the cohort."""

    linear_predictor: Array
    residual: Array  # Y − μ, and 0 for anyone lost


@dataclass(frozen=True, eq=False)
class Prognosis(Stage[Expected]):
    name = "prognosis"

    W: Columns
    y: Response

    def run(self, read: Read) -> Expected:
        followed = self.y.observed
        basis = rich_basis(self.W.values, np.nan_to_num(self.y.values), len(followed))
        X = np.column_stack([np.ones(len(followed)), basis.values])
        precision = np.append(0.0, np.where(basis.bends, BEND_SD, SLOPE_SD) ** -2.0)
        family = "binomial" if self.y.binary else "gaussian"
        y = self.y.values[followed]
        beta, converged = maximise_likelihood(X[followed], y, np.ones(len(y)), precision, family)
        residual = np.nan_to_num(self.y.values - INVERSE_LINKS[family](X @ beta))
        notes = [] if converged else ["The outcome's regression on the covariates did not converge."]
        return Expected(linear_predictor=X @ beta, residual=residual, notes=notes)
