"""Whether vaccinees at some level of a marker have a higher risk than placebo recipients. A trend can hide that."""

from math import log, sqrt
from typing import NamedTuple

from scipy.special import ndtr

from txshift.estimands.tables import MarkerRows, Markers, Row


class Harm(NamedTuple):
    """A marker's level with the clearest evidence of harm."""

    marker: MarkerRows
    row: Row  # of its efficacy, in `levels`
    p_adjusted: float


def harms(markers: Markers, tested: int, level: float) -> list[Harm]:
    """The markers that show harm after allowing for every level of all that were `tested`, clearest first.

    The allowance is Bonferroni's, in which a curve counts for as many tests as its band implies.
    """
    found = []
    for marker in markers.values():
        rows = [row for row in marker.where("levels", quantity="efficacy") if _is_judged(row, marker)]
        if rows:
            clearest = min(rows, key=_p_value)
            found.append(Harm(marker, clearest, _p_value(clearest) * _tests_in(rows, level) * tested))
    return sorted((harm for harm in found if harm.p_adjusted < 1 - level), key=lambda harm: harm.p_adjusted)


def _is_judged(row: Row, marker: MarkerRows) -> bool:
    """A weak range still counts its own cases, but a weak point of a curve may only carry on the slope of the rest.

    Thresholds overlap the tertiles and the curve, and would only add to the number of tests.
    """
    if marker.about.get("by_level"):  # each of its levels is a range, and other ranges only repeat them
        return bool(row["kind"] == "controlled" and row["support"] != "extrapolated")
    if row["kind"] == "controlled":
        return bool(row["support"] == "ok")
    return bool(row["kind"] == "tertile" and row["support"] != "extrapolated")


def _tests_in(rows: list[Row], level: float) -> float:
    """How many independent tests the `rows` are worth. One without a band is a whole test."""
    banded = [row for row in rows if row["band_lower"] < row["estimate"] < 1]
    if not banded:
        return len(rows)
    ratio, highest = 1 - banded[0]["estimate"], 1 - banded[0]["band_lower"]
    critical = log(highest / ratio) * ratio / banded[0]["se"]
    return len(rows) - len(banded) + min((1 - level) / float(2 * ndtr(-critical)), len(banded))


def _p_value(row: Row) -> float:
    """The two-sided p-value of a negative efficacy, and 1 for any other.

    Far in the tail, Wald's test of a log ratio overstates a few cases. This is the likelihood ratio test of the Poisson
    count that would have the same relative error.
    """
    ratio = 1 - row["estimate"]
    if not (ratio > 1 and row["se"] > 0):
        return 1.0
    cases = (ratio / row["se"]) ** 2
    return float(2 * ndtr(-sqrt(max(2 * cases * (log(ratio) - 1 + 1 / ratio), 0))))
