"""The controlled curve, flattened to allow for an unmeasured confounder of a given strength."""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array, weighted_quantiles
from txshift.estimation.confounding import flattening
from txshift.stages.base import MarkerStage, Read, Rows
from txshift.stages.levels import Levels

SPREAD = np.array([0.15, 0.5, 0.85])
SCALED = ("estimate", "lower", "upper", "band_lower", "band_upper")
NO_SPREAD = (
    "Its 15th and 85th percentiles are one value, so `confounding` has no span, and it has no conservative curve."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conservative(MarkerStage[Rows]):
    name = "conservative"

    strength: float
    levels: Levels

    def run(self, read: Read) -> Rows:
        sampling, rows = read(self.levels.sampling), read(self.levels).columns
        weights, y = sampling.calibrated_weights, sampling.counted(self.levels.y)[sampling.measured]
        spread = weighted_quantiles(self.levels.assayed.a.values, weights, SPREAD)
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
