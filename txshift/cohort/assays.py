"""A marker's column as values: assay limits, the transform and the floor."""

import re
from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array
from txshift.cohort.limits import as_meant
from txshift.errors import counted
from txshift.reading.cells import each
from txshift.reading.column import Column
from txshift.reading.spelling import fold
from txshift.reading.usage import count_codes, labelled_value_notes
from txshift.study.model import Marker

BEYOND = re.compile(r"([<≤>≥])=?\s*(.*)")
DILUTION = re.compile(r"^1 ?: ?(?=\d)")
# ND is absent on purpose: it means 'not done' as often as 'not detected'.
BELOW_WORDS = ("lloq", "loq", "lod", "llod", "blq", "bloq", "bql", "bdl", "blod", "neg", "negative", "undetectable")
ABOVE_WORDS = ("uloq", "alq", "aloq", "aql")
USUAL_CODES = (-9, -99, -999, -9999, -99999)
NAME_THE_CODE = "A code for a value beyond the assay's limits goes under the marker's `below` or `above`."


@dataclass
class Readings:
    values: Array  # NaN where not measured
    floor: float | None  # responders are above it; after the transform
    has_floor: bool  # whether any value is known to be at a lower limit
    has_ceiling: bool
    notes: list[str]


def read_assay(column: Column, marker: Marker) -> Readings:
    below, above, values = _split_limits(column, marker)
    given = {key: limit for key in ("floor", "lloq", "uloq") if (limit := getattr(marker, key)) is not None}
    marker = marker.model_copy(update={key: as_meant(limit, values) for key, limit in given.items()})
    lloq = _limit(column, below, values, marker.lloq, "lloq")
    uloq = _limit(column, above, values, marker.uloq, "uloq")
    floor, notes = marker.floor, _code_notes(column, below | above)
    values = values.copy()
    if lloq is not None:
        notes += _hidden_code_notes(column, values[values < lloq])
        below = below | (values < lloq)
        values[below] = lloq / 2 if lloq > 0 else lloq - 1
        floor = lloq - 1e-6 * (abs(lloq) or 1) if floor is None else floor
        rule = "half of it" if lloq > 0 else "one unit below it"
        if below.any():
            notes.append(f"{counted(below.sum(), 'value')} below the LLOQ set to {rule}.")
    if uloq is not None:
        above = above | (values > uloq)
        values[above] = uloq
        if above.any():
            notes.append(f"{counted(above.sum(), 'value')} above the ULOQ set to it.")
    if marker.transform == "log10":
        _check_positive(column, values)
        values, floor = np.log10(values), None if floor is None else float(np.log10(floor))
    return Readings(values, floor, floor is not None and bool((values <= floor).any()), bool(above.any()), notes)


def plain_numbers(column: Column) -> Array:
    """The cells that are numbers or dilutions, and NaN for every other."""
    if not column.is_text:
        return column.cells
    return column.changed(values=each(column.cells, lambda it: DILUTION.sub("", it), None, object)).loose_numbers


def _parts(cell: str) -> tuple[str, str | None]:
    """'<' or '>' if the cell is typed as beyond a limit, and its number: '<1:10' gives '10', and '<LLOQ' none."""
    text = fold(cell)
    if text in (*BELOW_WORDS, *ABOVE_WORDS):
        return "<" if text in BELOW_WORDS else ">", None
    typed = BEYOND.fullmatch(text)
    if typed is None:
        return "", DILUTION.sub("", cell)
    number = None if typed[2] in (*BELOW_WORDS, *ABOVE_WORDS, "") else DILUTION.sub("", typed[2])
    return "<" if typed[1] in "<≤" else ">", number


def _split_limits(column: Column, marker: Marker) -> tuple[Array, Array, Array]:
    """Which cells are below or above a limit, by the study's codes or as typed, and every cell's number."""
    below, above = column.content.coded(marker.below), column.content.coded(marker.above)
    cells = column.content.without(below | above).values
    if column.is_text:
        signs = each(cells, lambda cell: _parts(cell)[0], "", object)
        below, above = below | (signs == "<"), above | (signs == ">")
        cells = each(cells, lambda cell: _parts(cell)[1], None, object)
    return below, above, column.changed(values=cells).numbers(NAME_THE_CODE)


def _limit(column: Column, typed: Array, values: Array, given: float | None, key: str) -> float | None:
    """The limit that the study gives, or else the one that the typed cells agree on."""
    limits = np.unique(values[typed & ~np.isnan(values)])
    innermost = limits[-1:] if key == "lloq" else limits[:1]
    remedy = f"Give the marker's `{key}`" + "".join(f" as {it:g}, which covers them all" for it in innermost) + "."
    if given is not None:
        inside = typed & (values > given if key == "lloq" else values < given)
        if inside.any():
            column.refuse(inside, f"a typed limit lies inside the study's {key} of {given:g}", remedy)
        return given
    if not typed.any():
        return None
    if len(limits) != 1:
        column.refuse(typed, "cells beyond an assay limit do not give one limit", remedy)
    return float(limits[0])


def _code_notes(column: Column, beyond: Array) -> list[str]:
    """The codes that were not placed beyond a limit. Taking a low value for no value would bias every estimate."""
    notes = [
        f"{counted(count, 'value')} coded {code} taken as not assayed. {NAME_THE_CODE}"
        for code, count in count_codes(column, ~column.present & ~beyond).items()
    ]
    return notes + [f"{note} {NAME_THE_CODE}" for note in labelled_value_notes(column, column.present & ~beyond)]


def _hidden_code_notes(column: Column, low: Array) -> list[str]:
    """The LLOQ would turn a code such as -999 into a low value, and nothing would show it afterwards."""
    return [
        f"{counted(np.sum(low == code), 'value')} coded {code} taken as below the LLOQ. "
        f"If it means no value, {column.how_to_blank(str(code))}."
        for code in USUAL_CODES
        if code in low
    ]


def _check_positive(column: Column, values: Array) -> None:
    if (values <= 0).any():
        remedy = (
            "If those are below the assay's limit, give the marker's `lloq`. If the values are logarithms already, "
            f"remove `transform`. If a code such as -999 means no value, {column.how_to_blank()}."
        )
        column.refuse(values <= 0, "log10 meets a value that is not positive", remedy)
