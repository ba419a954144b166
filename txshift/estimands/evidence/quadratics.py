"""Z′CZ and its converse for many markers at once, where all share the columns Z (rows, terms)."""

import numpy as np

from txshift.arrays import Array, cross_products


class Quadratics:
    """Quadratic forms in the columns Z.

    For many markers the columns' products are kept, so that each form is one matrix product. For a few, making those
    would take longer than the forms, and terms / 2 times the memory of Z.
    """

    def __init__(self, Z: Array, markers: int) -> None:
        self.Z, terms = Z, Z.shape[1]
        self._pairs = first, second = np.triu_indices(terms)
        self._products = Z.T[first] * Z.T[second] if markers > terms else None
        self._pair_of = np.empty((terms, terms), np.intp)
        self._pair_of[first, second] = self._pair_of[second, first] = np.arange(len(first))

    def summed(self, weights: Array) -> Array:
        """Z′ diag(w) Z (markers, terms, terms), for each w in `weights` (markers, rows)."""
        if self._products is None:
            return np.array([cross_products(self.Z, own) for own in weights]).reshape(-1, *self._pair_of.shape)
        return (weights @ self._products.T).take(self._pair_of, axis=1)

    def by_row(self, matrices: Array) -> Array:
        """z′Mz (markers, rows), for each symmetric M in `matrices` (markers, terms, terms)."""
        if self._products is None:
            return np.array([np.vecdot(self.Z @ matrix, self.Z) for matrix in matrices]).reshape(-1, len(self.Z))
        first, second = self._pairs
        return (matrices[:, first, second] * np.where(first == second, 1, 2)) @ self._products
