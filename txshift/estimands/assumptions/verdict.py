"""What the data say of one assumption."""

from math import nan
from typing import NamedTuple

from txshift.estimands.estimand import Weakness

HOLDS, ALLOWED_FOR, DOUBTFUL, UNTESTABLE = "holds", "allowed for", "doubtful", "untestable"


class Verdict(NamedTuple):
    """A row of the `assumptions` table, less what it is about; and what it does to the flags."""

    verdict: str
    statement: str
    p_value: float = nan
    weaknesses: tuple[Weakness, ...] = ()
