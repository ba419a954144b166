"""A panel too large to look at marker by marker: its values as matrices, one for each design."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.cohort.assays import LOGARITHMS, MOST_DECADES, read_marker
from txshift.cohort.markers import check_classes, why_constant
from txshift.cohort.measurements import Participants
from txshift.cohort.outliers import panel_far_out_notes
from txshift.errors import Unanalysable, counted
from txshift.estimation.data import AssayDesign, Columns
from txshift.reading.joining import Joined
from txshift.study.model import Marker

MOST_MEASURED = 200  # a larger panel is screened, if the study has `curves`
OWN_DESIGN_FROM, MOST_DESIGNS, LEAST_SHARE = 50, 20, 0.8
SCATTERED = "it lacks over a fifth of the values that the rest of the panel has, in a pattern of its own"


class Block(NamedTuple):
    """Markers that were measured on the same people, but for a few NaN."""

    markers: Columns
    design: AssayDesign
    held: Columns | None


@dataclass
class Screen:
    blocks: list[Block] = field(default_factory=list)
    untested: dict[str, str] = field(default_factory=dict)
    notes: list[tuple[str | None, str]] = field(default_factory=list)  # each with its marker

    @property
    def names(self) -> list[str]:
        return [name for block in self.blocks for name in block.markers.names]


class _Pattern(NamedTuple):
    """Who has a value, and the values of each marker that just those have."""

    has_value: Array
    values: dict[str, Array]


def screen(markers: Mapping[str, Marker], vaccinees: Participants) -> Screen:
    found = Screen()
    alike: dict[str, dict[str, Marker]] = defaultdict(dict)
    for name, marker in markers.items():
        alike[repr((marker.sampling, marker.adjust))][name] = marker
    for group in alike.values():
        patterns = _patterns(group, vaccinees, found)
        for has_value, members in _by_design(patterns, vaccinees.sample.outcome.cases):
            _add_block(has_value, members, next(iter(group.values())), vaccinees, found)
        found.untested |= {name: SCATTERED for pattern in patterns for name in pattern.values}
    return found


def _patterns(markers: dict[str, Marker], vaccinees: Participants, found: Screen) -> list[_Pattern]:
    patterns: dict[bytes, _Pattern] = {}
    for name, marker in markers.items():
        if (values := plain_values(marker, vaccinees.data)) is None:
            readings = read_marker(vaccinees.data, marker)
            values = readings.values
            found.notes += [(name, note) for note in readings.notes]
        has_value = ~np.isnan(values)
        patterns.setdefault(has_value.tobytes(), _Pattern(has_value, {})).values[name] = values[has_value]
    return sorted(patterns.values(), key=lambda it: -len(it.values))


def plain_values(marker: Marker, data: Joined) -> Array | None:
    """None if it takes the careful reading of a single marker, or is due that reading's refusal."""
    if (
        marker.below
        or marker.above
        or marker.baseline
        or marker.levels
        or marker.lloq is not None
        or marker.uloq is not None
    ):
        return None
    values = data.plain_numbers(marker.column)
    if values is None or np.isinf(values).any() or (marker.transform and (values <= 0).any()):
        return None
    if marker.logged and marker.base and (np.abs(values) * np.log10(marker.base) > MOST_DECADES).any():
        return None
    return LOGARITHMS[marker.transform](values) if marker.transform else values


def _by_design(patterns: list[_Pattern], cases: Array) -> Iterator[tuple[Array, list[_Pattern]]]:
    """Takes from `patterns` those that share each phase two. Values that are missing here and there make no design."""
    for _ in range(MOST_DESIGNS):
        if not patterns:
            return
        rows = patterns[0].has_value
        if len(patterns[0].values) < OWN_DESIGN_FROM:
            anyone = np.any([it.has_value for it in patterns], axis=0)
            rows = anyone if any(_nearly_fills(it, anyone, cases) for it in patterns) else rows
        shares = [
            _nearly_fills(it, rows, cases) and (it.has_value is rows or len(it.values) < OWN_DESIGN_FROM)
            for it in patterns
        ]
        yield rows, [it for it, does in zip(patterns, shares, strict=True) if does]
        patterns[:] = [it for it, does in zip(patterns, shares, strict=True) if not does]


def _nearly_fills(pattern: _Pattern, rows: Array, cases: Array) -> bool:
    """Among the cases too, who carry most of what is known of an effect."""
    enough = all((pattern.has_value & part).sum() >= LEAST_SHARE * (rows & part).sum() for part in (cases, ~cases))
    return enough and not (pattern.has_value & ~rows).any()


def _add_block(
    has_value: Array, members: list[_Pattern], settings: Marker, vaccinees: Participants, found: Screen
) -> None:
    design, held, notes = vaccinees.design(settings, has_value)
    names = np.array([name for it in members for name in it.values], object)
    values, row = np.full((len(names), design.measured.sum()), np.nan), 0
    for pattern in members:
        own = np.array(list(pattern.values.values()))[:, design.measured[pattern.has_value]]
        values[row : row + len(own), pattern.has_value[design.measured]] = own
        row += len(own)
    varies = np.fmax.reduce(values, axis=1, initial=-np.inf) > np.fmin.reduce(values, axis=1, initial=np.inf)
    found.untested |= {
        name: why_constant(it[~np.isnan(it)]) for name, it in zip(names[~varies], values[~varies], strict=True)
    }
    if not varies.any():
        return
    try:
        check_classes(design.measured, vaccinees.sample)
    except Unanalysable as reason:
        found.untested |= dict.fromkeys(names[varies], str(reason))
        return
    order = np.flatnonzero(varies)[np.argsort(names[varies])]
    found.blocks.append(Block(Columns(values[order].T, tuple(names[order])), design, held.columns if held else None))
    if gaps := int(np.isnan(values[varies]).any(axis=1).sum()):
        notes.append(
            f"Some values are missing in {counted(gaps, 'marker')}. In the test each is taken to be what the "
            "covariates predict, which weakens an effect a little. If they were too low to measure, give them a value."
        )
    found.notes += [(None, note) for note in [*notes, *panel_far_out_notes(names, values)]]
