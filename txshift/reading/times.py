"""A column as dates or as lengths of time, in any format and the usual spellings."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.errors import StudyError
from txshift.reading.cells import DATE, each
from txshift.reading.column import Column
from txshift.words import DAYS_IN, named_unit

EPOCH = date(1970, 1, 1)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
CLOCK = r"(?P<hours>\d\d?):(?P<minutes>\d\d)(:(?P<seconds>\d\d(\.\d+)?))?"
AND_CLOCK = rf"((t|,? |:){CLOCK} ?(?P<half>[ap]m)? ?(z|utc|[+-]\d\d(:?\d\d)?)?)?"
MONTH, DAY, YEAR = rf"(?P<month>{'|'.join(MONTHS)})[a-z]*\.?", r"(?P<day>\d\d?)(st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
CLEAR = [
    re.compile(pattern + AND_CLOCK)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>(19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"{DAY}[-/ ]?{MONTH}[-/, ]*{YEAR}",
        rf"{MONTH} {DAY},? {YEAR}",
    )
]
EITHER_ORDER = re.compile(rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{YEAR}{AND_CLOCK}")
SIX_DIGITS = re.compile(r"\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
DURATION = re.compile(rf"(?P<count>-?\d+(\.\d+)?) ?(?P<unit>[a-z]+)(,? \+?{CLOCK})?")


class Timeline(NamedTuple):
    values: Array  # NaN for a blank; dates are days since 1970, with the time of day as a fraction
    unit: str  # DATE, one of DAYS_IN, or '' if the file does not say


def read_timeline(column: Column, day_first: bool | None) -> Timeline:
    """`day_first` settles dates such as 03/04/2021."""
    if column.content.unit:
        return Timeline(column.numbers(), column.content.unit)
    if holds_dates(column):
        return Timeline(_dates(column, day_first), DATE)
    if column.is_text and _mostly(column, lambda text: _duration(text) is not None):
        return _durations(column)
    if _mostly(column, lambda text: bool(SIX_DIGITS.fullmatch(text))) and column.kinds.max() >= 10:
        column.refuse(column.present, "the numbers look like dates with a two-digit year", "Write them as 2021-03-04.")
    return Timeline(column.numbers(), "")


def holds_dates(column: Column) -> bool:
    return column.content.unit == DATE or _mostly(column, lambda text: _parts(text) is not None)


def _mostly(column: Column, test: Callable[[str], bool]) -> bool:
    if not column.is_text and not (column.cells >= 10_000).any():  # no date is so short, and spelling them is slow
        return False
    return bool(each(column.tokens, test, False, bool).sum() > column.present.sum() / 2)


def _parts(text: str) -> dict[str, str] | None:
    found = next(filter(None, (pattern.fullmatch(text) for pattern in (*CLEAR, EITHER_ORDER))), None)
    return found.groupdict() if found else None


def day_first_in(column: Column) -> bool | None:
    """Whether its dates show that the day comes first; None if they do not show it."""
    firsts, seconds = (_over_twelve(column, place) for place in ("first", "second"))
    if firsts.any() and seconds.any():
        remedy = "Write them all one way, best as 2021-03-04."
        column.refuse(min(firsts, seconds, key=np.sum), "the order of day and month differs from the rest", remedy)
    return True if firsts.any() else False if seconds.any() else None


def _over_twelve(column: Column, place: str) -> Array:
    return each(column.tokens, lambda text: int((_parts(text) or {}).get(place, 0)) > 12, False, bool)


def _dates(column: Column, day_first: bool | None) -> Array:
    unordered = each(column.tokens, lambda text: bool(EITHER_ORDER.fullmatch(text)), False, bool)
    if unordered.any():
        _check_none_was_converted(column, unordered)
        if day_first is None:
            raise StudyError(
                f"{column.file}, column {column.name!r}: its dates could have the day or the month first. Add "
                "`day_first: true` to `outcome` if 03/04 is the 3rd of April, or `day_first: false` if it is March 4."
            )
    days = each(column.tokens, lambda text: _days(_parts(text), bool(day_first)), np.nan, float)
    if (stray := column.present & np.isnan(days)).any():
        order = f", read with the {'day' if day_first else 'month'} first," if unordered.any() else ""
        column.refuse(stray, f"a cell{order} is not a date", "Correct it, best as 2021-03-04.")
    return days


def _check_none_was_converted(column: Column, unordered: Array) -> None:
    """A spreadsheet that expects the other order swaps the dates that it can, and leaves the rest as text."""
    converted = column.present & ~unordered & each(column.tokens, lambda text: bool(_parts(text)), False, bool)
    could_swap = each(column.tokens, lambda text: int((_parts(text) or {}).get("day", 0)) <= 12, False, bool)
    beyond_twelve = _over_twelve(column, "first") | _over_twelve(column, "second")
    if converted.any() and could_swap[converted].all() and beyond_twelve[unordered].all():
        remedy = "A spreadsheet has probably swapped the day and month in these. Export the dates afresh, as text."
        column.refuse(converted, "only the dates that could be read either way are spelt differently", remedy)


def _days(parts: dict[str, str] | None, day_first: bool) -> float:
    if parts is None:
        return np.nan
    if "first" in parts:
        day, month = (parts["first"], parts["second"]) if day_first else (parts["second"], parts["first"])
    else:
        day, month = parts["day"], parts["month"]
    year = int(parts["year"]) if len(parts["year"]) == 4 else datetime.strptime(parts["year"], "%y").year
    with suppress(ValueError):  # there is no such month or day
        number = int(month) if month.isdecimal() else MONTHS.index(month) + 1
        return (date(year, number, int(day)) - EPOCH).days + _share_of_a_day(parts)
    return np.nan


def _share_of_a_day(parts: dict[str, str]) -> float:
    hours, minutes, seconds = (float(parts[name] or 0) for name in ("hours", "minutes", "seconds"))
    if half := parts.get("half"):
        hours = hours % 12 + 12 * (half == "pm")
    return (hours + minutes / 60 + seconds / 3600) / 24


def _duration(text: str) -> tuple[float, str] | None:
    """'14 weeks', or '3 days 12:00:00' and '12:00:00' as pandas and spreadsheets write them."""
    if (found := DURATION.fullmatch(f"0 days {text}" if re.fullmatch(CLOCK, text) else text)) is None:
        return None
    unit = named_unit(found["unit"])
    return (float(found["count"]) + _share_of_a_day(found.groupdict()) / DAYS_IN[unit], unit) if unit else None


def _durations(column: Column) -> Timeline:
    read = [_duration(text) for text in column.tokens]
    if (stray := column.present & np.array([it is None for it in read])).any():
        column.refuse(stray, "a cell is not a length of time, as the rest are", "Give it its unit, as in '14 days'.")
    unit = min({it[1] for it in read if it}, key=DAYS_IN.__getitem__)
    return Timeline(np.array([it[0] * (DAYS_IN[it[1]] / DAYS_IN[unit]) if it else np.nan for it in read]), unit)
