"""Numbers stored in few bytes, as the decimals that their author typed: 0.1, not 0.10000000149."""

import math

import numpy as np

from txshift.arrays import Array

# A number that needs more bits than this is no exact fraction such as 5/8 or 1/1024.
EXACT_FRACTION_BITS = 16
EXPORT_ERROR = 1e-14  # R and spreadsheets write 15 digits


def from_narrow(values: Array) -> Array:
    """Single or half precision as doubles, by the shortest decimal that rounds to each value."""
    distinct, which = np.unique(values, return_inverse=True)
    return distinct.astype(str).astype(float)[which]


def _fits_single(value: float) -> bool:
    """A first look that spares most columns of a vast panel the rest."""
    mantissa = math.ldexp(math.frexp(value)[0], 24)
    return abs(mantissa - round(mantissa)) <= 2 * EXPORT_ERROR * abs(mantissa)


def as_typed(values: Array) -> Array:
    """Doubles, mended if they all came from single precision, as a Stata float does on its way through R."""
    known = values[np.isfinite(values)]
    if not len(known) or not _fits_single(float(known[0])) or np.abs(known).max() > np.finfo(np.float32).max:
        return values
    single = known.astype(np.float32)
    if not np.allclose(single.astype(float), known, rtol=EXPORT_ERROR, atol=0):
        return values
    mantissas = np.frexp(single[single % 1 != 0])[0]
    is_rounded = (np.ldexp(mantissas, EXACT_FRACTION_BITS) % 1).any()
    return from_narrow(values.astype(np.float32)) if is_rounded else values


def from_truncated(values: Array, width: int) -> Array:
    """SAS shortens a number to `width` bytes by cutting off its last bits. Whole numbers lose nothing."""
    distinct, which = np.unique(values, return_inverse=True)
    steps = np.ldexp(1.0, np.frexp(distinct)[1] - (8 * width - 11))
    pairs = zip(distinct.tolist(), steps.tolist(), strict=True)
    return np.array([_shortest_from(value, step) if value % 1 > 0 else value for value, step in pairs])[which]


def _shortest_from(value: float, step: float) -> float:
    """The shortest decimal that is at least as far from 0 as `value`, and less than `step` further."""
    size = abs(value)
    roundings = (float(f"{size + step / 2:.{digits}g}") for digits in range(1, 18))
    return float(np.copysign(next((it for it in roundings if size <= it < size + step), size), value))
