"""The working models' terms and the markers' trends, with the adjustments that span markers."""

from typing import NamedTuple

import numpy as np

from txshift.estimands.shift.steps import CurveAndMsm
from txshift.estimands.tables import Row
from txshift.estimation.estimate import Estimate, Influence
from txshift.estimation.multiplicity import family_wise, q_values
from txshift.stages.base import Read
from txshift.study.model import Study


class Slopes(NamedTuple):
    """The rows of two tables."""

    msm: list[Row]
    ranking: list[Row]


def slope_rows(curves: dict[str, CurveAndMsm], read: Read, study: Study) -> Slopes:
    msm = [{"marker": name, **vars(term)} for name, curve in curves.items() for term in read(curve).msm]
    ranking = []
    for estimator in study.estimators:
        influence = {
            name: curve.sampling.sample.influence([mean.influence for mean in curve.means(estimator, read)])
            for name, curve in curves.items()
        }
        slopes = [
            {"marker": name, "estimator": estimator, "sd": read(curve).sd, **vars(slope)}
            for name, curve in curves.items()
            if (slope := read(curve).slopes.get(estimator))
        ]
        for family in [slopes, *_by_term(msm, estimator)]:
            _adjust(family, influence, study.seed)
        slopes.sort(key=lambda row: -abs(row["estimate"]))
        ranking += [{"rank": rank, **row} for rank, row in enumerate(slopes, 1)]
    return Slopes(msm, ranking)


def _by_term(msm: list[Row], estimator: str) -> list[list[Row]]:
    families: dict[tuple[str, str], list[Row]] = {}
    for row in msm:
        if row["estimator"] == estimator:
            families.setdefault((row["quantity"], row["term"]), []).append(row)
    return list(families.values())


def _adjust(family: list[Row], influence: dict[str, Influence], seed: int) -> None:
    """Add family-wise and false-discovery p-values to rows that test one term over the markers."""
    for row in family:
        row.update(p_adjusted=np.nan, q_value=np.nan)
    tested = sorted((row for row in family if not np.isnan(row["z"])), key=lambda row: row["marker"])
    if not tested:
        return
    z, p_values = np.array([[row["z"], row["p_value"]] for row in tested]).T
    adjusted = p_values
    if len(tested) > 1:
        joint = np.array([np.array(row["contrast"]) @ influence[row["marker"]].values for row in tested])
        together = Estimate.of(z, influence[tested[0]["marker"]]._replace(values=joint))
        adjusted = family_wise(z, together.covariance, seed)
    for row, p_adjusted, q_value in zip(tested, adjusted, q_values(p_values), strict=True):
        row.update(p_adjusted=p_adjusted, q_value=q_value)
