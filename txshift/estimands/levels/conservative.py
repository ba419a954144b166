"""The controlled curve, flattened to allow for an unmeasured confounder of a given strength.

Gilbert, Fong, Kenny and Carone (2023), doi:10.1093/biostatistics/kxac024.
"""

import numpy as np

from txshift.arrays import Array, weighted_quantiles
from txshift.estimation.data import Assay
from txshift.stages.base import MarkerStage, Read, Rows, Stage
from txshift.stages.sampling import Weighting

SPREAD = np.array([0.15, 0.5, 0.85])
SCALED = ("estimate", "lower", "upper", "band_lower", "band_upper")
NO_SPREAD = (
    "Its 15th and 85th percentiles are one value, so `confounding` has no span, and it has no conservative curve."
)


class Conservative(MarkerStage[Rows]):
    """Flatten the controlled curve by what an unmeasured confounder could have added."""

    name, notes_may_leave = "conservative", True
    strength: float
    a: Assay
    sampling: Weighting
    levels: Stage[Rows]

    def run(self, read: Read) -> Rows:
        phase_two, rows = self.sampling.phase_two(read), read(self.levels).columns
        weights, y = phase_two.calibrated_weights, phase_two.y
        spread = weighted_quantiles(self.a.values, weights, SPREAD)
        kept = (rows["kind"] == "controlled") & np.isfinite(rows["estimate"]) & (spread[0] < spread[2])
        rows = {name: values[kept] for name, values in rows.items()}
        if not kept.any():
            return Rows(columns=rows, notes=[NO_SPREAD])
        is_risk, overall = rows["quantity"] == "mean", np.average(np.nan_to_num(y), weights=weights * ~np.isnan(y))
        values = rows["from"][is_risk]
        factors = flattening(values, rows["estimate"][is_risk], overall, spread, self.strength)
        factors = factors[np.searchsorted(values, rows["from"])]

        def scaled(numbers: Array) -> Array:
            return np.where(is_risk, np.minimum(factors * numbers, 1), 1 - factors * (1 - numbers))

        changed = {name: scaled(rows[name]) for name in SCALED} | {"se": factors * rows["se"]}
        return Rows(columns=rows | changed | {"kind": np.full(len(factors), self.name, object)})


def flattening(values: Array, risks: Array, overall: float, spread: Array, strength: float) -> Array:
    """The factors that take a curve's `risks` towards the `overall` risk, and never past it.

    `spread` has the marker's 15th, 50th and 85th percentiles. Between the outer two, the confounder multiplies risk by
    `strength`, and is as strongly tied to the marker.
    """
    gaps = np.log(overall / np.maximum(risks, 1e-300))
    at = np.flatnonzero(gaps[:-1] * gaps[1:] < 0)
    crossings = values[at] + np.diff(values)[at] * gaps[at] / (gaps[at] - gaps[at + 1])
    centre = crossings[np.argmin(np.abs(crossings - spread[1]))] if len(at) else values[np.argmin(np.abs(gaps))]
    log_strength = np.log(strength) * np.abs(values - centre) / (spread[2] - spread[0])
    log_bias = log_strength - np.log(2 - np.exp(-log_strength))  # of R² / (2R − 1)
    return np.exp(np.clip(gaps, -log_bias, log_bias))
