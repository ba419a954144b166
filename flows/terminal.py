"""Printing. Everything goes through `Text`, so users' names are never read as markup."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from txshift.words import printable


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
