"""The store's ledger of runs: what it explains about the next run, and what it protects from pruning."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from txshift.errors import StudyError, listing
from txshift.format_version import FORMAT_VERSION
from txshift.pipeline.keys import Keys
from txshift.pipeline.step import Step
from txshift.pipeline.store import PARTIAL, Store, is_intact, write_atomically


def record_run(store: Store, run: str, out: Path, keys: Keys) -> None:
    steps = [
        {
            "stage": step.stage,
            "label": step.label,
            "key": key,
            "inputs": keys.parts[step],
            "needs": [keys.key[it] for it in step.needs.values()],
        }
        for step, key in keys.key.items()
    ]
    ledger = {"format_version": FORMAT_VERSION, "out": str(out.absolute()), "steps": steps}
    write_atomically(store.ledgers / f"{run}.json", json.dumps(ledger).encode())


def _read_ledger(path: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def explain(steps: Iterable[Step], store: Store, last_run: str | None) -> dict[Step, str | None]:
    """Why each step would run, compared with `last_run`; None for a step that is cached."""
    keys = Keys(steps)
    earlier = (_read_ledger(store.ledgers / f"{last_run}.json") or {}).get("steps", [])
    known_keys = {entry["key"] for entry in earlier}
    by_label: dict[str, list[dict[str, Any]]] = {}
    for entry in earlier:
        by_label.setdefault(entry["label"], []).append(entry)
    causes: dict[Step, list[str]] = {}
    reasons: dict[Step, str | None] = {}
    for step, key in keys.key.items():
        path, parts = store.path(step.stage, key), keys.parts[step]
        own = _changed_inputs(parts, by_label.get(step.label, []), step, bool(earlier)) if key not in known_keys else []
        moved = [needed for needed in step.needs.values() if keys.key[needed] not in known_keys]
        inherited = [cause for needed in moved for cause in causes[needed]]
        causes[step] = list(dict.fromkeys(own + inherited))
        passed_on = [cause for cause in causes[step] if cause not in own]
        through = listing(dict.fromkeys(needed.stage for needed in moved))
        worded = [listing(own)] * bool(own) + [f"through {through}: {listing(passed_on)}"] * bool(passed_on)
        if is_intact(path):
            reasons[step] = None
        elif path.exists():
            reasons[step] = "its file is damaged"
        else:
            reasons[step] = (
                "its file is gone" if key in known_keys else "; ".join(worded) or "the steps before it changed"
            )
    return reasons


def _changed_inputs(parts: dict[str, str], earlier: list[dict[str, Any]], step: Step, has_run: bool) -> list[str]:
    if not earlier:
        return [
            f"{step.marker or step.stage}{'' if step.delta is None else f' at δ={step.delta:g}'} is new"
            if has_run
            else "first run"
        ]
    # Sampling steps share a label, so the nearest earlier one is the one to compare with.
    return min((_differences(it["inputs"], parts) for it in earlier), key=len)


def _differences(before: dict[str, str], now: dict[str, str]) -> list[str]:
    return [
        f"{name} {'added' if name not in before else 'changed' if name in now else 'no longer used'}"
        for name in now | before
        if now.get(name) != before.get(name)
    ]


def sizes(store: Store) -> dict[str, tuple[int, int]]:
    """The number of files and of bytes for each stage, and for the rest."""
    totals: dict[str, tuple[int, int]] = {}
    for path in sorted(store.root.rglob("*")):
        if path.is_file():
            kind = path.parent.name if path.parent.parent.name == "stages" else "bookkeeping"
            files, size = totals.get(kind, (0, 0))
            totals[kind] = files + 1, size + path.stat().st_size
    return totals


@dataclass
class Pruning:
    files: list[Path]
    missing_folders: list[str]


def plan_pruning(store: Store, forget_missing: bool) -> Pruning:
    """The files that no kept result refers to. A results folder that is gone may have moved, so it counts as kept."""
    kept: set[str] = set()
    stale, missing = [], []
    for path in sorted(store.ledgers.glob("*.json")):
        ledger = _read_ledger(path)
        if ledger is None:
            raise StudyError(f"{path} is damaged, so what its results refer to is unknown. Delete it to prune anyway.")
        runs = set(_runs_in(Path(ledger["out"])))
        if not runs:
            missing.append(ledger["out"])
        if path.stem in runs or not (runs or forget_missing):
            kept.update(step["key"] for step in ledger["steps"])
        else:
            stale.append(path)
    keyed = [*store.root.glob("stages/*/*.parquet"), *store.records.glob("*"), *store.root.glob("logs/*.log")]
    unused = [path for path in keyed if path.stem not in kept]
    return Pruning([*unused, *store.root.glob(f"stages/*/*{PARTIAL}"), *stale], sorted(set(missing)))


def _runs_in(out: Path) -> Iterator[str]:
    for path in [out / "manifest.json", *out.glob("history/*/manifest.json")]:
        if manifest := _read_ledger(path):
            yield manifest["run"]
