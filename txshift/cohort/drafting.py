"""Draft a study file from data files. Whatever is inferred from a column's name or values is marked GUESS."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from txshift.arrays import Array
from txshift.errors import StudyError
from txshift.reading.column import Column
from txshift.reading.formats import read_table
from txshift.reading.joining import Joined, join
from txshift.reading.options import DataFile, LongForm
from txshift.reading.table import Table

# Patterns for whole column names, likeliest first. Those with D57 and the like are the COVID-19 Prevention Network's.
ID = ("ptid|usubjid|subjid|id", r".*(^|[^a-z]|pt|subj|subject|participant|patient)_?id", "subject|participant|patient")
ARM = ("trt|arm|treatment|rx|trt01p", r".*(^|_)(trt|arm|treat|vaccin).*")
ELIGIBLE = (r"ph1|(week|wk|day|month)_?\d+", "eligible|per_?prot(ocol)?|m?itt")
OUTCOME = ("y|outcome|endpoint", r".*(event|infect|hiv|covid|disease|endpoint|outcome).*", "case|status")
COVARIATES = r"age|sex|gender|bmi|race.*|ethnic.*|.*risk.*|minorityind|region|site|country|w\d+"
NOT_MARKERS = r"(wt|weight|prob|visit|ph[12]|w?strat|event).*|.*(_ind|time|fu|num)"
ASSAY, VALUE = ("assay|analyte|antigen|marker|param(cd)?|test",), ("value|result|aval|magnitude|titer|titre|readout",)
PLACEBO = "plac|pbo|control|sham|saline"
DAYS = {"w": 7, "m": 30, "y": 365}
MOST_LISTED = 12


def _named(patterns: Sequence[str], names: Sequence[str]) -> list[str]:
    return list(
        dict.fromkeys(name for pattern in patterns for name in names if re.fullmatch(pattern, name, re.IGNORECASE))
    )


def _yaml(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    plain = re.fullmatch(r"[A-Za-z_][\w./*-]*|0|[1-9]\d*", str(value)) and str(value).lower() not in (
        "true",
        "false",
        "null",
    )
    return str(value) if plain else json.dumps(value, ensure_ascii=False)


def _guess(line: str, why: str, others: Sequence[str] = ()) -> str:
    return f"{line}  # GUESS: {why}" + (f". Others: {', '.join(others[:MOST_LISTED])}" if others else "")


def draft_study(paths: Sequence[Path], out: Path) -> str:
    tables = [read_table(path, DataFile(path=str(path))) for path in paths]
    id_name = _common_id(tables)
    files = [_file_options(table, path, out, id_name) for table, path in zip(tables, paths, strict=True)]
    # The cohort's file goes first: it has the most participants.
    sizes = [len(set(table.column(id_name, "id").tokens)) if id_name else 0 for table in tables]
    order = sorted(range(len(tables)), key=lambda at: -sizes[at])
    tables, files = [tables[at] for at in order], [files[at] for at in order]
    data = join(tables, files, id_name)
    cohort_names = [column.name for column in data.tables[0].columns]
    day = max((int(it[1]) for name in cohort_names if (it := re.fullmatch(r"(?i)ph2\.D(\d+)", name))), default=None)

    lines = ["# Drafted by `txshift init`. Review each line marked GUESS; docs/study-file.md explains every key."]
    lines += [f"name: {_yaml(out.stem)}", "data:", *map(_file_line, files)]
    lines += [_guess(f"id: {_yaml(id_name)}", "identifies a participant")] if id_name else []
    flags = [name for name in cohort_names if len(_levels(_column(data, name))) == 2]
    eligible = _named((rf"ph1\.D{day}", *ELIGIBLE), flags)
    if eligible:
        lines.append(_guess(f"include: {{{_yaml(eligible[0])}: 1}}", "the eligible cohort", eligible[1:]))
        data = data.take(np.flatnonzero(_column(data, eligible[0]).equal_to(1)))
    # With several doses the arm is no flag, and leaving it out would pool placebo with vaccine.
    arms = _named(ARM, flags) or [it for it in _named(ARM[:1], cohort_names) if 2 < len(_levels(_column(data, it))) < 9]
    lines += [_arm_line(_column(data, arms[0]))] if arms else ["# arm: {column: trt, vaccine: 1, placebo: 0}"]
    outcomes = _outcomes(data, cohort_names, flags, day, {*eligible[:1], *arms[:1]})
    lines.append(
        _guess(
            f"outcome: {_yaml(outcomes[0] if outcomes else 'FILL_IN')}",
            "1 for a case, blank if lost to follow-up",
            outcomes[1:],
        )
    )

    taken = {id_name, *eligible[:1], *arms[:1], *outcomes[:1]}
    complete = [name for name in cohort_names if name not in taken and _column(data, name).present.mean() > 0.9]
    covariates = _named((COVARIATES,), complete)
    covariates = [name for name in complete if name in covariates]
    lines.append(
        _guess(
            f"covariates: {_yaml(covariates)}", "baseline confounders", [it for it in complete if it not in covariates]
        )
    )
    lines += _marker_lines(data, [name for name in data.names if name not in taken and name not in covariates], day)
    lines += _sampling_lines(cohort_names, day)
    lines += [
        "shift:",
        "  deltas: [-1, -0.5, 0, 0.5, 1]",
        "  scale: sd  # or raw, for the marker's own units",
        "  policy: additive  # responders, if many values sit at an assay's floor",
        "learners: default  # or paper, or parametric",
    ]
    return "\n".join(lines) + "\n"


def _column(data: Joined, name: str) -> Column:
    """The first file's copy, since a draft should not stop at columns that the study may never use."""
    table, positions = next(pair for pair in zip(data.tables, data.positions, strict=True) if name in pair[0])
    return table.column(name, "data").take(positions)


def _levels(column: Column) -> list[str]:
    return sorted(set(column.tokens) - {""})


def _common_id(tables: Sequence[Table]) -> str | None:
    shared = [column for column in tables[0].columns if all(column.name in table for table in tables)]
    named = _named(ID, [column.name for column in shared])
    unique = [it.name for it in shared if len(tables) > 1 and len(_levels(it)) == len(it.cells)]
    if len(tables) > 1 and not named + unique:
        raise StudyError(
            "The files share no column that identifies a participant. Give the id one name in all of them."
        )
    return next(iter(named + unique), None)


def _file_options(table: Table, path: Path, out: Path, id_name: str | None) -> DataFile:
    names, location = [column.name for column in table.columns], Path(os.path.relpath(path, out.parent)).as_posix()
    assay, value = _named(ASSAY, names), _named(VALUE, names)
    if not (id_name and assay and value and len(_levels(table.column(id_name, "id"))) < len(table)):
        return DataFile(path=location)
    visits = {
        name: _levels(table.column(name, "data")) for name in _named((r"a?visit.*|day|week|timepoint",), names)[:1]
    }
    where = {name: [max(levels, key=_visit_order)] for name, levels in visits.items() if len(levels) > 1}
    return DataFile.model_validate({"path": location, "long": LongForm(assay=assay[0], value=value[0]), "where": where})


def _visit_order(visit: str) -> tuple[bool, float, str]:
    """By the number in its name, in days where it has a unit. Visits before the vaccine come first."""
    days = next((days for unit, days in DAYS.items() if re.match(unit, visit)), 1)
    number = re.search(r"\d+(\.\d+)?", visit)
    return not re.match("base|screen|pre|enrol", visit), days * float(number[0]) if number else 0, visit


def _file_line(file: DataFile) -> str:
    if file.long is None:
        return f"  - {_yaml(file.path)}"
    where = "".join(f", where: {{{_yaml(name)}: {_yaml(values[0])}}}" for name, values in file.where.items())
    long = f"{{assay: {_yaml(file.long.assay)}, value: {_yaml(file.long.value)}}}"
    line = f"  - {{path: {_yaml(file.path)}, long: {long}{where}}}"
    return _guess(line, "one row per assay, at the last visit" if where else "one row per assay")


def _arm_line(column: Column) -> str:
    levels = _levels(column)
    placebo, *others = sorted(levels, key=lambda it: not re.match(PLACEBO, column.labels.get(it) or it))
    if not others:
        return _guess(f"arm: {{column: {_yaml(column.name)}, vaccine: FILL_IN}}", "only one arm is eligible", levels)
    vaccine = column.spelling(others[0]) if len(others) == 1 else "FILL_IN"
    values = f"vaccine: {_yaml(vaccine)}, placebo: {_yaml(column.spelling(placebo))}"
    choices = [column.spelling(it) for it in others if len(others) > 1]
    return _guess(f"arm: {{column: {_yaml(column.name)}, {values}}}", "check which value is the vaccine", choices)


def _outcomes(data: Joined, names: list[str], flags: list[str], day: int | None, taken: set[str]) -> list[str]:
    candidates = [name for name in _named((f"EventIndPrimaryD{day}", *OUTCOME), flags) if name not in taken]
    return candidates or _named(OUTCOME[:1], names) or [name for name in flags if name not in taken]


def _marker_lines(data: Joined, names: list[str], day: int | None) -> list[str]:
    if day and _named((rf"Day{day}\w+",), names):
        return [_guess(f"markers: [Day{day}*]", f"every day {day} assay")]
    assayed: dict[str, Array] = {}
    for name in names:
        column = _column(data, name)
        numeric = [bool(re.fullmatch(r"[<>]?=?\s*[-+]?[\d.,]+(e[-+]?\d+)?", it)) for it in _levels(column)]
        if len(numeric) >= 5 and np.mean(numeric) > 0.8 and not _named((NOT_MARKERS,), [name]):
            assayed[name] = column.present
    # Markers are measured on a sample; only without one can a complete column be a marker.
    markers = [name for name, present in assayed.items() if present.mean() < 0.9] or list(assayed)
    return [
        _guess("markers:", "numeric columns that look like assays; patterns such as IgG_* work too"),
        *(f"  - {_yaml(it)}" for it in markers or ["FILL_IN"]),
    ]


def _sampling_lines(names: list[str], day: int | None) -> list[str]:
    indicator, weight = _named((rf"ph2\.D{day}", "ph2"), names), _named((rf"wt\.D{day}",), names)
    strata = _named(("Wstratum",), names)
    if not indicator:
        return [
            "sampling: {}  # fitted from who has a value; or give indicator, and one of strata, probability, weight"
        ]
    source = f", weight: {_yaml(weight[0])}" if weight else f", strata: {_yaml(strata[0])}" if strata else ""
    return [
        _guess(
            f"sampling: {{indicator: {_yaml(indicator[0])}{source}}}",
            "the two-phase design",
            [f"strata: {it}" for it in strata if weight],
        )
    ]
