"""The markers that a set or a composite names."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase

import numpy as np

from txshift.arrays import Array
from txshift.cohort.assays import read_marker
from txshift.cohort.markers import find_markers
from txshift.cohort.screening import plain_values
from txshift.errors import StudyError
from txshift.reading.joining import Joined
from txshift.reading.spelling import fold
from txshift.study.model import Marker, Study


def members(
    wanted: Iterable[str], markers: Mapping[str, Marker], like: Marker, study: Study, data: Joined, key: str
) -> dict[str, Marker]:
    """The study's `markers` by name or by column, or failing that the data's columns, read as `like` is."""
    found: dict[str, Marker] = {}
    by_name = {name: fold(name) for name in markers}
    by_column = {name: fold(it.column) for name, it in markers.items()}
    for entry in wanted:
        if matching := _matching(entry, by_name) or _matching(entry, by_column):
            found |= {name: markers[name] for name in matching}
            continue
        try:
            found |= find_markers(
                study.model_copy(update={"markers": [like.model_copy(update={"column": entry})]}), data
            )
        except StudyError as error:
            raise StudyError(str(error).replace("'markers'", repr(key))) from None
    return dict(sorted(found.items()))


def _matching(entry: str, folded: dict[str, str]) -> list[str]:
    wanted = fold(entry)
    pattern = wanted.replace("[", "[[]")
    return [name for name, it in folded.items() if it == wanted] or [
        name for name, it in folded.items() if fnmatchcase(it, pattern)
    ]


def values_of(markers: Iterable[Marker], data: Joined) -> Array:
    """(rows, markers), with NaN where not measured."""
    quick = ((it, plain_values(it, data)) for it in markers)
    return np.column_stack([read_marker(data, it).values if values is None else values for it, values in quick])
