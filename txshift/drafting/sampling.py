"""The two-phase design, where the files spell it out as the COVID-19 Prevention Network's do."""

import re
from collections.abc import Sequence

from txshift.drafting.names import named, words
from txshift.drafting.variables import Variable
from txshift.drafting.writing import Entry


def design_day(variables: Sequence[Variable]) -> int | None:
    """The last visit for which a column such as ph2.D57 marks phase two."""
    return max(
        (int(found[1]) for it in variables if (found := re.fullmatch(r"ph2_d(\d+)", words(it.name)))), default=None
    )


def sampling_entry(variables: Sequence[Variable], day: int | None) -> Entry:
    indicator, weight = named((f"ph2_d{day}", "ph2"), variables), named((f"wt_d{day}",), variables)
    strata = named(("wstratum",), variables)
    if not indicator:
        hint = "fitted from who has a value; or give indicator, and one of strata, probability, weight"
        return Entry("sampling", {}, hint=hint)
    source = {"weight": weight[0].name} if weight else {"strata": strata[0].name} if strata else {}
    others = [f"strata: {it.name}" for it in strata if weight]
    return Entry("sampling", {"indicator": indicator[0].name, **source}, "the two-phase design", others)
