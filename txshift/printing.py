"""Printing. Everything goes through `Text`, so users' names are never read as markup."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from txshift.words import printable

# For an encoding that lacks them, as a pipe's does on Windows. A minus sign must never turn into a question mark.
PLAIN = {
    "δ": "delta",
    "−": "-",
    "–": "-",
    "→": "->",
    "∞": "inf",
    "±": "+/-",
    "·": "*",
    "…": "...",
    "≤": "<=",
    "≥": ">=",
}


def _text(message: object, console: Console) -> Text:
    encoding = console.encoding
    return Text("".join(_writable(char, encoding) for char in printable(message)))


def _writable(char: str, encoding: str) -> str:
    if char.encode(encoding, "ignore"):
        return char
    return PLAIN.get(char) or char.encode("ascii", "backslashreplace").decode()


def say(message: object) -> None:
    """A remark or an error, on standard error."""
    console = Console(stderr=True)
    console.print(_text(message, console), soft_wrap=True)


def show(message: object) -> None:
    console = Console()
    console.print(_text(message, console), soft_wrap=True)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    console = Console()
    table = Table(*(Column(_text(heading, console), overflow="fold") for heading in headings), box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*(_text(cell, console) for cell in row))
    (console if console.is_terminal else Console(width=160)).print(table)


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[str], None]]:
    """Show progress through `total` steps, and yield a function to call with each finished step's label.

    A terminal gets a bar. Anything else gets a line after five seconds, and then every half minute.
    """
    console = Console(stderr=True)
    columns = (
        TextColumn(title),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        job, reported = bar.add_task("", total=total), -25.0

        def advance(label: str) -> None:
            nonlocal reported
            bar.update(job, advance=1, description=_text(label, console).plain)
            if not console.is_terminal and (elapsed := bar.tasks[0].elapsed or 0) > reported + 30:
                reported = elapsed
                say(f"{title}: {bar.tasks[0].completed:.0f} of {total} steps")

        yield advance
