"""Lower the flags of the estimates that rest on a doubtful assumption, in whichever tables they are."""

from collections.abc import Iterable

import pandas as pd

from txshift.estimands.estimand import Weakness
from txshift.results.record import TABLES


def weakened(rows: pd.DataFrame, table: str, weaknesses: Iterable[Weakness]) -> pd.DataFrame:
    """The `rows` of that `table`, with each `ok` flag or blank caution that a weakness reaches given its reason."""
    flags = [column for column in rows if column.endswith("support")]
    if rows.empty or "marker" not in rows or not (flags or "caution" in rows):
        return rows
    rows = rows.copy()
    for weakness in weaknesses:
        reached = _reached(rows, table, weakness)
        for flag in flags:
            lowered = reached & (rows[flag] == "ok")
            rows.loc[lowered, flag] = "weak"
            if f"{flag}_reason" in rows:
                rows.loc[lowered, f"{flag}_reason"] = weakness.reason
        if "caution" in rows and weakness.of_tests:
            rows.loc[reached & (rows["caution"] == ""), "caution"] = weakness.reason
    return rows


def _reached(rows: pd.DataFrame, table: str, weakness: Weakness) -> pd.Series:
    reached = rows["marker"] == weakness.marker
    if weakness.only is not None:
        return reached & (table in weakness.only and rows.eval(weakness.only[table]))
    if (unshifted := TABLES[table].unshifted) and not weakness.of_no_shift:
        return reached & ~rows.eval(unshifted)
    return reached
