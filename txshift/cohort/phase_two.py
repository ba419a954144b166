"""Guards against cutting the cohort down to those who were assayed, which would undo the weighting."""

from collections.abc import Iterable, Sequence

import numpy as np

from txshift.arrays import Array
from txshift.errors import StudyError, listing
from txshift.reading.column import Column


def check_baseline(covariates: Sequence[Column], markers: Iterable[Column]) -> None:
    """Dropping or imputing around a covariate that only phase two has."""
    for assayed in (marker.present for marker in markers if 0 < marker.present.mean() < 1):
        for column in covariates:
            if column.present[assayed].mean() - column.present[~assayed].mean() > 0.5:
                raise StudyError(
                    f"{column.file}, column {column.name!r}: this covariate is recorded mainly for those who were "
                    "assayed, but the method needs it for everyone. Join a file that has it for all, or remove it "
                    "from `covariates`."
                )


def check_include(kept: Array, filters: Sequence[Column], markers: Iterable[Column], cases: Array) -> list[str]:
    """`include` may pick out a subgroup that was assayed whole, or by mistake phase two, which has more cases."""
    for marker in markers:
        assayed = marker.present
        if not kept.any() or assayed.all() or assayed[kept].mean() < 0.8 or kept[~assayed].mean() > 0.1:
            continue
        finding = f"nearly everyone whom `include` keeps has a value of {marker.name}, and few without one are kept"
        expected = cases.sum() * kept.mean()
        if cases[kept].sum() - expected > 4 * np.sqrt(expected * (1 - kept.mean())):
            raise StudyError(
                f"{filters[0].file}, column {listing(repr(it.name) for it in filters)} (key 'include'): {finding}. "
                "They also have far more than their share of cases, so this looks like phase two and not the "
                "cohort. Remove that filter. To filter assays, or if this is your cohort, use the data file's `where`."
            )
        return [f"If `include` selects a sample and not the cohort, remove it: {finding}."]
    return []
