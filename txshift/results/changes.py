"""What changed since the last run: the cohort, the settings and the estimates."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from txshift.errors import counted, listing
from txshift.results.record import Record, step_counts
from txshift.words import shift

MOST_MOVES = 20
SELECTING = ("data", "include", "arm", "missing_covariates", "sampling")
SHRUNK = "There are fewer participants or assays than last time. Unless that was meant, a data file is incomplete."


def compare(
    result: Record, last_manifest: dict[str, Any], last_estimates: pd.DataFrame, last_ranking: pd.DataFrame
) -> dict[str, Any]:
    """JSON values: `lines` in words, `moved` for the estimates that moved most, and whether all is `unchanged`."""
    now, before = result.manifest, last_manifest
    shared = set(before["distributions"]) & set(now["distributions"])
    entries = [{it["name"] or it["column"]: it for it in manifest["study"]["markers"]} for manifest in (before, now)]
    listed = entries[0].keys() & entries[1].keys()
    settings = [
        dict(_flattened("", it["study"] | {"markers": {name: own[name] for name in own if name in listed}}))
        for it, own in zip((before, now), entries, strict=True)
    ]
    shrunk = _has_shrunk(before, now, shared)
    lines = _cohort_changes(before, now, shared)
    if shrunk:
        lines.append(SHRUNK)
    lines += [f"Setting {line}" for line in _differences(*settings)]
    lines += [f"Version of {line}" for line in _differences(before["versions"], now["versions"])]
    files = [name for name, checksum in now["inputs"].items() if before["inputs"].get(name) != checksum]
    if files:
        lines.append(f"Changed files: {listing(files)}.")

    compared = _moves(result.estimates, last_estimates, now["study"]["estimators"][0])
    moved = compared[compared["standard_errors"].abs() > 1e-9]
    trends = _trend_changes(result.ranking, last_ranking, now["study"], before["study"]["level"])
    unchanged = not lines and moved.empty and not trends
    refitted = sum(count for status, count in step_counts(now).items() if status != "cached")
    if unchanged:
        lines = ["The data and settings are unchanged."]
    if compared.empty:
        lines.append("The two runs have no marker, shift and estimator in common, so no estimate can be compared.")
    elif moved.empty:
        shifts = listing(shift(it) for it in sorted(set(compared["delta"])))
        lines.append("No estimate moved." if unchanged else f"No estimate that both runs have moved (δ = {shifts}).")
    else:
        largest = moved["standard_errors"].abs().max()
        lines.append(f"{counted(len(moved), 'estimate')} moved, by at most {largest:.2f} standard errors.")
    lines += trends
    if now["stages"]:
        lines.append(f"{counted(refitted, 'step')} recomputed." if refitted else "Nothing was refitted.")
    return {
        "since": before["run"],
        "since_created": before["created"],
        "unchanged": unchanged,
        "lines": lines,
        "warning": SHRUNK if shrunk else None,
        "last_change": _last_change(before) if unchanged else None,
        "moved": moved.head(MOST_MOVES).to_dict("records"),
    }


def _assays(manifest: dict[str, Any], markers: set[str]) -> dict[str, int]:
    return {f"Assays of {name}": manifest["cohort"]["markers"][name]["assayed"] for name in sorted(markers)}


def _cohort_changes(before: dict[str, Any], now: dict[str, Any], shared: set[str]) -> list[str]:
    lines = list(_differences(before["cohort"]["counts"], now["cohort"]["counts"], absent=0))
    for manifest, which in ((now, "with a result for the first time"), (before, "that no longer have a result")):
        if names := sorted(set(manifest["distributions"]) - shared):
            lines.append(f"Markers {which}: {listing(names)}.")
    assays = list(_differences(_assays(before, shared), _assays(now, shared)))
    if len(assays) > 10:
        assays[10:] = [f"Assay counts changed for {len(assays) - 10} more markers."]
    return lines + assays


def _has_shrunk(before: dict[str, Any], now: dict[str, Any], shared: set[str]) -> bool:
    """Whether participants or assays were lost with no setting to explain it."""
    if any(before["study"][key] != now["study"][key] for key in SELECTING):
        return False
    sizes = ([it["cohort"]["counts"]["In the data"], *_assays(it, shared).values()] for it in (before, now))
    emptied = set(before["distributions"]) & set(now["cohort"]["skipped"])
    unexplained = bool(emptied) and all(before["study"][key] == now["study"][key] for key in ("markers", "shift"))
    return unexplained or any(later < earlier for earlier, later in zip(*sizes, strict=True))


def _last_change(before: dict[str, Any]) -> dict[str, Any] | None:
    """Whoever reads a nightly report once a week should not miss the night on which something changed."""
    changes = before.get("changes")
    if not changes or changes["unchanged"]:
        return changes and changes.get("last_change")
    return {"run": before["run"], "created": before["created"], "lines": changes["lines"]}


def _trend_changes(now: pd.DataFrame, before: pd.DataFrame, study: dict[str, Any], last_level: float) -> list[str]:
    """How far the slopes moved, and for which markers the verdict changed."""
    both = now[now["estimator"] == study["estimators"][0]].merge(
        before, on=["marker", "estimator"], suffixes=("", "_0")
    )
    moves = ((both["estimate"] - both["estimate_0"]) / both["se_0"]).abs()
    lines = []
    if count := (moves > 1e-9).sum():
        lines.append(f"{counted(count, 'slope')} moved, by at most {moves.max():.2f} standard errors.")
    stands, stood = both["p_adjusted"] < 1 - study["level"], both["p_adjusted_0"] < 1 - last_level
    for changed, verdict in ((stands & ~stood, "now stands"), (stood & ~stands, "no longer stands")):
        if changed.any():
            lines.append(f"After adjustment, the trend {verdict} for {listing(both['marker'][changed], 8)}.")
    return lines


def _flattened(prefix: str, settings: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if key == "data":
            value = {str(at + 1): file for at, file in enumerate(value)}
        if isinstance(value, dict):
            yield from _flattened(f"{prefix}{key}.", value)
        elif value is not None:
            yield f"{prefix}{key}", value


def _differences(before: dict[str, Any], now: dict[str, Any], absent: Any = "not set") -> Iterator[str]:
    for name in before | now:
        if before.get(name, absent) != now.get(name, absent):
            yield f"{name}: {before.get(name, absent)} → {now.get(name, absent)}."


def _moves(now: pd.DataFrame, before: pd.DataFrame, estimator: str) -> pd.DataFrame:
    """How far each risk and efficacy in both runs moved, largest first, in units of the earlier standard error."""
    key = ["marker", "delta", "estimator", "quantity"]
    shown = now[(now["estimator"] == estimator) & now["quantity"].isin(["mean", "efficacy"])]
    both = shown[[*key, "estimate"]].merge(before[[*key, "estimate", "se"]], on=key, suffixes=("", "_before"))
    both["standard_errors"] = (both["estimate"] - both["estimate_before"]) / both["se"]
    return both.drop(columns=["se", "estimator"]).sort_values("standard_errors", key=abs, ascending=False)
