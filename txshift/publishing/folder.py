"""The results folder. It is built beside its place and then renamed into it, so it is never half-written."""

import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from txshift.errors import StudyError, listing
from txshift.files import exclusively
from txshift.publishing.permissions import copy_permissions
from txshift.report.page import render_report
from txshift.report.stage import Picture
from txshift.results.changes import compare
from txshift.results.record import Record
from txshift.results.stored import beside, read_manifest, read_table
from txshift.results.tables import COLUMNS
from txshift.words import file_name

FIGURE_FORMATS = ("png", "pdf")
OUR_FIGURE = re.compile(rf"(ranking|marker-[a-z0-9-]+)\.({'|'.join(FIGURE_FORMATS)})")
OURS = {
    "report.html",
    "figures",
    "manifest.json",
    *(f"{name}.{ending}" for name in COLUMNS for ending in ("csv", "parquet")),
}


def check_folder(out: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder that holds other people's files. It may hold the study's own `inputs`, or its store."""
    if out.exists() and not out.is_dir():
        raise StudyError(f"{out} is a file. Give --out a folder.")
    if Path.cwd().is_relative_to(out) or out.is_mount():
        raise StudyError(
            f"{out} is replaced on each run, so it cannot hold the working directory or be a mount point. "
            "Give --out a folder inside it."
        )
    manifest = read_manifest(out)
    if out.exists() and "study" not in (manifest or {}):
        allowed = {path.resolve().relative_to(out).parts[0] for path in inputs if out in path.resolve().parents}
        others = sorted(
            it.name for it in out.iterdir() if it.name in OURS or (it.name not in allowed and it.name[0] != ".")
        )
        if others:
            raise StudyError(f"{out} holds other files ({listing(others)}). Give --out a new or empty folder.")


@contextmanager
def folder_lock(out: Path, on_wait: Callable[[], object]) -> Iterator[None]:
    """Hold `out` for one run, after undoing whatever a killed run left."""
    with exclusively(beside(out, "lock"), on_wait):
        if not out.exists() and beside(out, "old").exists():
            beside(out, "old").rename(out)
        _clear_leftovers(out)
        yield


def _clear_leftovers(out: Path) -> None:
    for ending in ("new", "old"):
        shutil.rmtree(beside(out, ending), ignore_errors=True)


def publish(result: Record, figures: dict[str | None, Picture], out: Path) -> None:
    """Replace the results in `out`, keeping the last ones under history/. Adds `changes` to the manifest."""
    last = read_manifest(out)
    result.manifest["changes"] = last and compare(
        result, last, _last_table(out, "estimates"), _last_table(out, "ranking")
    )
    new = beside(out, "new")
    try:
        new.mkdir(parents=True)
        copy_permissions(out, new)  # before anything is in it
        _write(result, figures, new)
        for path in new.rglob("*"):
            copy_permissions(out / path.relative_to(new), path)
        if out.exists():
            _link({it.name for it in out.iterdir()} - OURS, out, new)
            added = {it.name for it in out.glob("figures/*") if not OUR_FIGURE.fullmatch(it.name)}
            _link(added, out / "figures", new / "figures")
        # A run that changed nothing repeats the one before it, which is already kept.
        if last and not (last.get("changes") or {}).get("unchanged"):
            _link(OURS, out, new / "history" / last["run"])
    except BaseException:
        shutil.rmtree(new, ignore_errors=True)
        raise
    if out.exists():
        out.rename(beside(out, "old"))
    new.rename(out)
    _clear_leftovers(out)


def _last_table(out: Path, name: str) -> pd.DataFrame:
    try:
        return read_table(out, name)
    except (OSError, ValueError):
        raise StudyError(
            f"{out / name}.parquet is missing or damaged. Move that folder aside, and run again."
        ) from None


def _write(result: Record, figures: dict[str | None, Picture], folder: Path) -> None:
    (folder / "figures").mkdir()
    for marker, figure in figures.items():
        for ending, content in figure.files.items():
            (folder / "figures" / f"{file_name(marker)}.{ending}").write_bytes(content)
    for name in COLUMNS:
        table = getattr(result, name)
        table.to_parquet(folder / f"{name}.parquet", index=False)
        if name != "influence":
            spreadsheet_safe(table).to_csv(folder / f"{name}.csv", index=False)
    pictures = {marker: figure.files["png"] for marker, figure in figures.items()}
    (folder / "report.html").write_text(render_report(result, pictures), encoding="utf-8")
    (folder / "manifest.json").write_text(json.dumps(result.manifest, indent=1), encoding="utf-8")


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""

    def guarded(cell: Any) -> Any:
        return "'" + cell if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

    return table.assign(
        **{name: table[name].map(guarded) for name in ("marker", "note", "reason", "learner") if name in table}
    )


def _link(names: set[str], source: Path, target: Path) -> None:
    """Carry entries over as hard links, which cost no space and leave `source` whole until the rename."""

    def link(old: Any, new: Any) -> None:
        try:
            os.link(old, new, follow_symlinks=False)
        except (OSError, NotImplementedError):
            shutil.copy2(old, new, follow_symlinks=False)

    target.mkdir(parents=True, exist_ok=True)
    for name in names:
        if (source / name).is_dir() and not (source / name).is_symlink():
            shutil.copytree(source / name, target / name, symlinks=True, copy_function=link, dirs_exist_ok=True)
        elif os.path.lexists(source / name) and not (target / name).exists():
            link(source / name, target / name)
