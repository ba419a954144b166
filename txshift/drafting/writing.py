"""A draft as YAML, with the reason for each guess beside it."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass

from txshift.errors import listing
from txshift.study.schema import SCHEMA_FILE

FILL_IN = "FILL_IN"
MOST_LISTED = 12
HEADING = (
    "# Drafted by `txshift init`. Review each line marked GUESS, and fill in any that is left open.\n"
    "# docs/study-file.md explains every key.\n"
    f"# yaml-language-server: $schema={SCHEMA_FILE}\n"
)


@dataclass(frozen=True)
class Entry:
    """One line: a key and its value, a list's item (no key), a block's heading (`lines`), or a `hint` alone."""

    key: str | None = None
    value: object = None
    guess: str = ""  # why this value, or what to put in place of FILL_IN
    others: Sequence[str] = ()
    hint: str = ""
    lines: Sequence["Entry"] = ()


def study_text(entries: Sequence[Entry]) -> str:
    return HEADING + "".join(f"{line}\n" for entry in entries for line in _lines(entry))


def _lines(entry: Entry) -> list[str]:
    line = "  ".join(part for part in (_setting(entry), _comment(entry)) if part)
    return [line, *(f"  {inner}" for it in entry.lines for inner in _lines(it))]


def _setting(entry: Entry) -> str:
    if entry.value is None:
        return f"{entry.key}:" if entry.key else ""
    return f"{entry.key}: {as_yaml(entry.value)}" if entry.key else f"- {as_yaml(entry.value)}"


def _comment(entry: Entry) -> str:
    text = f"GUESS: {entry.guess}" if entry.guess else entry.hint
    if entry.others:
        text += f". {'Candidates' if FILL_IN in _setting(entry) else 'Others'}: {listing(entry.others, MOST_LISTED)}"
    return f"# {' '.join(text.split())}" if text else ""


def as_yaml(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(it)}" for key, it in value.items()) + "}"
    text = str(value)
    is_plain = re.fullmatch(r"[A-Za-z_][\w./*-]*|0|[1-9]\d*", text) and text.lower() not in ("true", "false", "null")
    return text if is_plain else json.dumps(value, ensure_ascii=False)
