"""The ways an analysis can stop, and helpers that word them."""

from collections.abc import Iterable
from difflib import get_close_matches


class StudyError(ValueError):
    """A wrong study file, or unusable data. It may quote the data, so it never goes to Prefect."""


class Unanalysable(Exception):
    """One marker cannot be analysed. The reason never quotes a participant's id or value."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """' Did you mean …?' for the known name nearest to `name`, or nothing."""
    by_folded = {str(option).casefold(): option for option in known}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def listing(items: Iterable[object], most: int = 5) -> str:
    """'a, b, c and 4 more'."""
    words = [str(item)[:80] for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def counted(count: int, noun: str) -> str:
    """'1 case', '1,200 cases'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
