"""A marker's column as values: assay limits, the transform and the floor."""

import re
from dataclasses import dataclass, replace

import numpy as np

from txshift.arrays import Array
from txshift.errors import counted
from txshift.reading.column import Column, fold
from txshift.study.model import Marker

BEYOND = re.compile(r"([<≤>≥])=?\s*(.*)")
BELOW_WORDS = ("lloq", "loq", "lod", "llod", "blq", "bloq")


@dataclass
class Readings:
    values: Array  # NaN where not measured
    floor: float | None  # responders are above it; after the transform
    has_floor: bool  # whether any value is known to be at a lower limit
    has_ceiling: bool
    notes: list[str]


def read_assay(column: Column, marker: Marker) -> Readings:
    below, above, values = _split_limits(column)
    lloq = _limit(column, below, values, marker.lloq, "lloq")
    uloq = _limit(column, above, values, marker.uloq, "uloq")
    floor, notes = marker.floor, []
    values = values.copy()
    if lloq is not None:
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
        if (values <= 0).any():
            remedy = "Give the marker's `lloq`, or remove `transform` if the values are logarithms already."
            column.refuse(values <= 0, "log10 meets a value that is not positive", remedy)
        values, floor = np.log10(values), None if floor is None else float(np.log10(floor))
    return Readings(values, floor, floor is not None and bool((values <= floor).any()), bool(above.any()), notes)


def _split_limits(column: Column) -> tuple[Array, Array, Array]:
    """Which cells are typed as below or above a limit, and every cell's number: '<10' gives 10, '<LLOQ' NaN."""
    signs, cells = np.full(len(column.cells), ""), column.cells.copy()
    if column.is_text:
        for at in np.flatnonzero(column.present):
            text = fold(cells[at])
            if typed := BEYOND.fullmatch("<" + text if text in BELOW_WORDS else text):
                signs[at], cells[at] = typed[1], None if typed[2] in (*BELOW_WORDS, "uloq", "") else typed[2]
    return np.isin(signs, ["<", "≤"]), np.isin(signs, [">", "≥"]), replace(column, cells=cells).numbers()


def _limit(column: Column, typed: Array, values: Array, given: float | None, key: str) -> float | None:
    """The limit that the study gives, or else the one that the typed cells agree on."""
    if given is not None:
        inside = typed & (values > given if key == "lloq" else values < given)
        if inside.any():
            column.refuse(inside, f"a typed limit lies inside the study's {key} of {given:g}", f"Correct `{key}`.")
        return given
    if not typed.any():
        return None
    if np.ptp(values[typed]) != 0:
        column.refuse(typed, "cells beyond an assay limit do not give one limit", f"Give the marker's `{key}`.")
    return float(values[typed][0])
