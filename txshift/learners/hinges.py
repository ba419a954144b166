"""A small fixed basis that lets each numeric covariate bend. Importing this loads no scikit-learn."""

from typing import NamedTuple

import numpy as np

from txshift.arrays import TIE, Array

FEWEST_DISTINCT = 10
KNOTS = (1 / 3, 2 / 3)


class Basis(NamedTuple):
    """Centred columns (rows, terms) of unit variance. `bends` marks those that are not main terms."""

    values: Array
    bends: Array

    def take(self, rows: Array) -> "Basis":
        return Basis(self.values[rows], self.bends)


def hinge_basis(X: Array) -> Basis:
    """Each column of X (rows, columns) that varies, and for one with many values a hinge at each tertile."""
    main = [_standardised(column) for column in X.T if np.ptp(column) > 0]
    bends = [bend for column in main if len(np.unique(column)) >= FEWEST_DISTINCT for bend in _bends(column)]
    values = np.column_stack([np.empty((len(X), 0)), *main, *bends])
    return Basis(values, np.arange(values.shape[1]) >= len(main))


def _standardised(column: Array) -> Array:
    return (column - column.mean()) / column.std()


def _bends(column: Array) -> list[Array]:
    """Each hinge less its linear part, so that shrinking it leaves a straight line."""
    hinges = [np.abs(column - knot) for knot in np.unique(np.quantile(column, KNOTS))]
    curved = [hinge - hinge.mean() - column * np.mean(hinge * column) for hinge in hinges]
    return [_standardised(hinge) for hinge in curved if hinge.std() > TIE**0.5]
