"""A cohort, as `txshift check` describes it."""

from collections.abc import Iterator
from itertools import islice

from txshift.drafting.draw import unused_draw
from txshift.drafting.unused_time import unused_time
from txshift.errors import counted, listing
from txshift.estimation.sample import LOST
from txshift.manifest import ShiftedMarker
from txshift.pipeline.preparation import Analysis
from txshift.printing import show, show_table
from txshift.terminal.summary import said_back
from txshift.words import day, fold, shift, unit

MOST_LEFT_OUT = 200


def show_cohort(analysis: Analysis) -> None:
    about = analysis.cohort.description()
    for sentence in [*said_back(analysis.study, analysis.cohort), *_hints(analysis)]:
        show(sentence)
    for warning in about["warnings"]:
        show(f"Warning: {warning}")
    show_table(("participants", "count"), [(label, f"{count:,}") for label, count in about["counts"].items()])
    show_table(
        ("column", "type"),
        [*about["kinds"].items(), *((it.assay.name, "numeric marker") for it in analysis.cohort.measurements.values())],
    )
    classes = {
        at: name
        for at, name in enumerate(("non-cases" if about["binary"] else "followed up", "cases", "lost"))
        if about["by_class"][at]
    }
    if timing := about["time_to_event"]:
        classes.pop(LOST, None)
    if timing and "people" not in timing:
        show(f"Non-cases count as candidates for an assay if followed until {day(timing['min_follow_up'], timing)}.")

    def fraction(assayed: int, total: int) -> str:
        return f"{assayed:,} of {total:,} ({assayed / total:.1%})"

    rows = [
        (
            name,
            *(fraction(it["assayed_by_class"][at], about["by_class"][at]) for at in classes),
            it["sampling"],
            it["policy"],
            _shifts(it),
        )
        for name, it in about["markers"].items()
    ]
    show_table(("marker", *(f"{name} assayed" for name in classes.values()), "sampling", "policy", "shifts"), rows)
    notes = [note for note in about["notes"] if note not in about["warnings"]]
    notes += [f"{name}: {note}" for name, it in about["markers"].items() for note in it["notes"]]
    notes += [f"{name}: {note}" for name, it in about["tested_only"].items() for note in it["notes"]]
    notes += [note for marker, note in analysis.cohort.screened.notes if marker is None and note not in str(notes)]
    for note in [*notes, *_about_targets(analysis)]:
        show(note)
    for name, reason in islice(about["skipped"].items(), MOST_LEFT_OUT):
        show(f"{name} is {'tested, but has no curve' if name in about['tested_only'] else 'left out'}: {reason}.")
    if len(about["skipped"]) > MOST_LEFT_OUT:
        show(f"So are {len(about['skipped']) - MOST_LEFT_OUT:,} more, which a run lists in markers.csv.")
    if analysis.awaits_ranking:
        show(f"Every marker will be tested, and the strongest {analysis.study.curves} will get curves.")
    warned = f" First read the {counted(len(about['warnings']), 'warning')} above." if about["warnings"] else ""
    show(f"The study is ready to run, with {counted(about['tested'], 'marker')}.{warned}")


def _hints(analysis: Analysis) -> Iterator[str]:
    if time := unused_time(analysis.study, analysis.cohort):
        yield f"{time} looks like a follow-up time. For the risk by a given day, add `time: {time}` to `outcome`."
    if draw := unused_draw(analysis.study, analysis.cohort):
        yield (
            f"{draw} looks like the day of the blood draw. Unless follow-up counts from then already, add "
            f"`start: {draw}` to `outcome`."
        )


def _shifts(about: ShiftedMarker) -> str:
    def size(delta: float) -> str:
        return fold(base**delta) if about["in_folds"] and (base := about["base"]) else shift(delta)

    sizes = [*map(size, about["deltas"]), *(f"{size(delta)} ({name})" for name, delta in about["named"].items())]
    return ", ".join(sizes) + ("" if about["in_folds"] else f" {unit(about)}")


def _about_targets(analysis: Analysis) -> Iterator[str]:
    for name, composite in analysis.cohort.composites.items():
        yield " ".join([f"{name} combines {listing(composite.parts)}.", *composite.notes])
    for name, own in analysis.cohort.sets.items():
        yield " ".join(
            [f"Set {name} has {listing(own.block.markers.names) if own.block else 'no result'}.", *own.notes]
        )
    for name, bridge in analysis.cohort.bridges.items():
        sizes = listing(f"{len(sample.a):,} values of {marker}" for marker, sample in bridge.samples.items())
        yield f"Bridge {name} has {sizes or 'no values of these markers'}."
        yield from (f"Bridge {name}{f', {marker}' if marker else ''}: {note}" for marker, note in bridge.notes)
    for label, group in analysis.cohort.subgroups.items():
        sizes = ", ".join(f"{count:,} {what}" for what, count in group.description().items())
        lacking = listing(f"{marker} ({why})" for marker, why in (group.unshifted | group.untested).items())
        yield f"{analysis.study.by} {label}: {sizes}." + (f" It has no curve for {lacking}." if lacking else "")
