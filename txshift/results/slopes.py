"""The working models' terms and the markers' trends, with the adjustments that span markers."""

from typing import Any, NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.estimation.clusters import INDEPENDENT, Clusters
from txshift.estimation.multiplicity import family_wise, q_values
from txshift.stages.base import Read
from txshift.stages.msm import Msm
from txshift.study.model import Study

Row = dict[str, Any]


class Slopes(NamedTuple):
    msm: list[Row]
    ranking: list[Row]


def slope_rows(curves: dict[str, Msm], read: Read, study: Study, clusters: Clusters = INDEPENDENT) -> Slopes:
    msm = [{"marker": name, **vars(term)} for name, curve in curves.items() for term in read(curve).msm]
    ranking = []
    for estimator in study.estimators:
        influence = {
            name: np.array([it.influence for it in curve.by(estimator, read)]) for name, curve in curves.items()
        }
        slopes = [
            {"marker": name, "estimator": estimator, "sd": read(curve).sd, **vars(slope)}
            for name, curve in curves.items()
            if (slope := read(curve).slopes.get(estimator))
        ]
        for family in [slopes, *_by_term(msm, estimator)]:
            _adjust(family, influence, clusters, study.seed)
        slopes.sort(key=lambda row: -abs(row["estimate"]))
        ranking += [{"rank": rank, **row} for rank, row in enumerate(slopes, 1)]
    return Slopes(msm, ranking)


def _by_term(msm: list[Row], estimator: str) -> list[list[Row]]:
    families: dict[tuple[str, str], list[Row]] = {}
    for row in msm:
        if row["estimator"] == estimator:
            families.setdefault((row["quantity"], row["term"]), []).append(row)
    return list(families.values())


def _adjust(family: list[Row], influence: dict[str, Array], clusters: Clusters, seed: int) -> None:
    """Add family-wise and false-discovery p-values to rows that test one term over the markers."""
    for row in family:
        row.update(p_adjusted=np.nan, q_value=np.nan)
    tested = sorted((row for row in family if not np.isnan(row["z"])), key=lambda row: row["marker"])
    if not tested:
        return
    z, p_values = np.array([[row["z"], row["p_value"]] for row in tested]).T
    adjusted = p_values
    if len(tested) > 1:
        joint = np.array([np.array(row["contrast"]) @ influence[row["marker"]] for row in tested])
        adjusted = family_wise(z, clusters.covariance(joint), seed)
    for row, p_adjusted, q_value in zip(tested, adjusted, q_values(p_values), strict=True):
        row.update(p_adjusted=p_adjusted, q_value=q_value)
