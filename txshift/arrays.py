"""Small weighted statistics shared by the learners and the estimators."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Values this close, as a share of their range, count as tied. Without it a change of unit could,
# by rounding alone, move a value across a knot, a bin edge or a bound.
TIE = 1e-9
ROWS_AT_ONCE = 4096  # so that their weighted copy stays in the processor's cache


def weighted_sd(values: Array, weights: Array) -> Array:
    """The standard deviation along the first axis, with the total weight as divisor."""
    centred = values - np.average(values, axis=0, weights=weights)
    return np.sqrt(np.average(centred**2, axis=0, weights=weights))


def weighted_quantiles(values: Array, weights: Array, shares: Array) -> Array:
    """Observed values at the given shares of the total weight."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return values[order][np.searchsorted(cumulative, (shares - TIE) * cumulative[-1])]


def tamed(values: Array) -> Array:
    """With any gross outlier brought in, for a scale that it must not set. Normal values are left as they are."""
    low, high = np.quantile(np.unique(values), [0.1, 0.9])
    return np.clip(values, low - 3 * (high - low), high + 3 * (high - low))


def normal_density(z: Array) -> Array:
    """scipy.stats' is slower, and slow to import."""
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def effective_size(weights: Array) -> float:
    """Kish's effective sample size."""
    squares = float(weights @ weights)
    return float(weights.sum()) ** 2 / squares if squares else 0.0


def cross_products(columns: Array, weights: Array) -> Array:
    """X′ diag(weights) X."""
    parts = [slice(start, start + ROWS_AT_ONCE) for start in range(0, len(columns), ROWS_AT_ONCE)]
    return np.sum([(columns[rows].T * weights[rows]) @ columns[rows] for rows in parts], axis=0)


def orthonormal_span(columns: Array) -> Array:
    """Orthonormal columns with the same span. Those given must be of like size, and may be collinear."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-7 * sizes[0]]


def is_binary(values: Array) -> bool:
    return bool(np.all((values == 0) | (values == 1)))


def arrays_at(record: object, rows: Array) -> dict[str, Any]:
    """Each of a record's fields that has a value for every row, at `rows`."""
    return {name: it[rows] for name, it in vars(record).items() if isinstance(it, np.ndarray) and it.ndim}


def crossed(outer: Array, inner: Array) -> Array:
    """One code for each pair of two codes, in the order of `outer` and then of `inner`."""
    return outer * (inner.max() + 1) + inner


def from_records(records: list[dict[str, Any]]) -> dict[str, Array]:
    """Columns, with text as objects."""
    first = records[0] if records else {}
    kinds = {name: object if isinstance(value, str) else None for name, value in first.items()}
    return {name: np.array([record[name] for record in records], kind) for name, kind in kinds.items()}


def stacked(blocks: list[dict[str, Any]], full_column: str) -> dict[str, Array]:
    """Blocks of columns end to end. A single value stands for as many rows as its block's `full_column` has."""
    return {
        name: np.concatenate([np.broadcast_to(block[name], len(block[full_column])) for block in blocks])
        for name in (blocks[0] if blocks else [])
    }


def positive_part(symmetric: Array) -> Array:
    """The matrix without its negative eigenvalues: of a difference of covariances, what the first has in excess."""
    sizes, directions = np.linalg.eigh(symmetric)
    return directions * np.maximum(sizes, 0) @ directions.T
