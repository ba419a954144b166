"""What the report says of the calendar. The other estimands' fits follow it, so it has no steps of its own."""

from collections.abc import Iterator

from txshift.estimands.calendar.figure import calendar_plot
from txshift.estimands.estimand import Contribution, Estimand, Finding, Prominence
from txshift.estimands.tables import Markers, Tables
from txshift.manifest import Manifest
from txshift.tuning import TAIL_SHARE
from txshift.words import day


def findings(result: Tables, markers: Markers) -> Iterator[Finding]:
    """Whose risk it is, if the trial closed before late entrants could reach the horizon."""
    timing = result.manifest["cohort"].get("time_to_event")
    if timing and "calendar" in timing and (late := timing["calendar"]["entered_late"]) > TAIL_SHARE:
        yield Finding(
            f"Follow-up closed before the last {late:.0%} to enter could reach {day(timing['horizon'], timing)}. So "
            "the later days of every risk are those of the earlier entrants alone, on the dates that they met. The "
            "others' own risk by then is not known.",
            Prominence.CAVEAT,
        )


def methods(manifest: Manifest) -> Iterator[str]:
    timing = manifest["cohort"].get("time_to_event")
    if timing and "people" in timing:
        yield (
            "Each participant had one or more start–stop intervals. Events were compared with those at risk at the "
            "same time, as in Andersen and Gill, with variances by participant."
        )
    elif timing and "calendar" in timing:
        yield (
            "Cox models compared each case with those at risk on the same date. Every estimate but the conventional "
            "regression was also adjusted for the date of entry, and the model of censoring was not."
        )


CALENDAR = Estimand(
    name="calendar",
    stages=(),
    steps=lambda _: (),
    tables={},
    record=lambda _: Contribution({}),
    findings=findings,
    heading="The calendar",
    methods=methods,
    references={
        "Andersen and Gill": "Andersen and Gill. Cox's regression model for counting processes: a large sample study. "
        "Annals of Statistics, 1982. doi:10.1214/aos/1176345976"
    },
    figures={"calendar": calendar_plot},
)
