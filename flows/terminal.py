"""What the commands print. Everything goes through `Text`, so users' names are never read as markup."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from txshift.errors import counted
from txshift.report.words import ESTIMATORS, p_value, printable, with_interval

if TYPE_CHECKING:
    from txshift.pipeline.preparation import Analysis
    from txshift.pipeline.step import Step
    from txshift.results.result import Result

MOST_CURVES = 3
MOST_RANKED = 10


def say(message: object) -> None:
    """A remark or an error, on standard error."""
    Console(stderr=True).print(Text(printable(message)), soft_wrap=True)


def show(message: object) -> None:
    Console().print(Text(printable(message)), soft_wrap=True)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*(Column(Text(heading), overflow="fold") for heading in headings), box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console()
    (console if console.is_terminal else Console(width=160)).print(table)


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[str], None]]:
    """A bar on a terminal. Elsewhere, a line every half minute."""
    console = Console(stderr=True)
    columns = (
        TextColumn(title),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        job, reported = bar.add_task("", total=total), 0.0

        def advance(label: str) -> None:
            nonlocal reported
            bar.update(job, advance=1, description=printable(label))
            if not console.is_terminal and (elapsed := bar.tasks[0].elapsed or 0) > reported + 30:
                reported = elapsed
                say(f"{title}: {bar.tasks[0].completed:.0f} of {total} steps")

        yield advance


def show_result(result: "Result", out: Path) -> None:
    from txshift.results.result import step_counts

    manifest = result.manifest
    lead, binary = manifest["study"]["estimators"][0], manifest["cohort"]["binary"]
    decimals, interval = 2 if binary else None, f"({100 * manifest['study']['level']:g}% interval)"
    means = result.estimates[(result.estimates["estimator"] == lead) & (result.estimates["quantity"] == "mean")]
    ranking = result.ranking[result.ranking["estimator"] == lead]
    if manifest["study"]["synthetic"]:
        show("These data are synthetic.")
    if len(manifest["distributions"]) <= MOST_CURVES or ranking.empty:
        rows = [
            (it.marker, f"{it.delta:g}", with_interval(it.estimate, it.lower, it.upper, decimals), it.support)
            for it in means.itertuples()
        ]
        show_table(("marker", "δ", f"{ESTIMATORS[lead]} {'risk, %' if binary else 'mean'} {interval}", "support"), rows)
    if len(ranking):
        rows = [
            (it.marker, with_interval(it.estimate, it.lower, it.upper, decimals))
            + (with_interval(it.ratio, it.ratio_lower, it.ratio_upper),) * binary
            + (p_value(it.p_adjusted), it.support)
            for it in ranking.head(MOST_RANKED).itertuples()
        ]
        trends = (f"slope per SD{', points' * binary} {interval}", *["risk ratio per SD"] * binary)
        show_table(("marker", *trends, "adjusted p", "least support"), rows)
    if (ranking["support"] != "ok").any():
        show("A trend whose least support is not ok leans on flagged shifts.")
    markers, stages = Counter(result.markers["status"]), step_counts(manifest)
    show(f"Markers: {_tally(markers)}. Steps: {_tally(stages)}. The report has {counted(len(result.notes), 'note')}.")
    if changes := manifest.get("changes"):
        show("Since the last run: " + " ".join(changes["lines"]))
    show(f"Report: {out / 'report.html'}")


def _tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {status}" for status, count in counts.items())


def show_cohort(analysis: "Analysis") -> None:
    about = analysis.cohort.description()
    show_table(("participants", "count"), [(label, f"{count:,}") for label, count in about["counts"].items()])
    show_table(
        ("column", "type"),
        [*about["kinds"].items(), *((it.assay.name, "numeric marker") for it in analysis.cohort.markers.values())],
    )
    classes = {
        at: name
        for at, name in enumerate(("non-cases" if about["binary"] else "followed up", "cases", "lost"))
        if about["by_class"][at]
    }

    def fraction(assayed: int, total: int) -> str:
        return f"{assayed:,} of {total:,} ({assayed / total:.1%})"

    rows = [
        (
            name,
            *(fraction(it["assayed_by_class"][at], about["by_class"][at]) for at in classes),
            it["sampling"],
            it["policy"],
        )
        for name, it in about["markers"].items()
    ]
    show_table(("marker", *(f"{name} assayed" for name in classes.values()), "sampling", "policy"), rows)
    notes = [*about["notes"], *(f"{name}: {note}" for name, it in about["markers"].items() for note in it["notes"])]
    for note in [*notes, *(f"{name} is left out: {reason}." for name, reason in about["skipped"].items())]:
        show(note)
    show(f"The study is ready to run, with {counted(len(about['markers']), 'marker')}.")


def show_plan(reasons: dict["Step", str | None]) -> None:
    grouped: dict[tuple[str, str, str | None], list[str]] = {}
    for step, reason in reasons.items():
        grouped.setdefault((step.stage, step.marker or "", reason), []).append(
            "" if step.delta is None else f"{step.delta:g}"
        )
    rows = [
        (stage, marker, ", ".join(filter(None, deltas)), "run" if why else "cached", why or "")
        for (stage, marker, why), deltas in grouped.items()
    ]
    show_table(("stage", "marker", "δ", "status", "because"), rows)
    pending = sum(reason is not None for reason in reasons.values())
    show(f"{counted(pending, 'step')} would run; {len(reasons) - pending} cached. The report is written on every run.")
