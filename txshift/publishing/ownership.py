"""Which study file a results folder belongs to, so that two studies with no name do not share results/study."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from txshift.files import exclusively, is_same, write_atomically
from txshift.manifest import Manifest
from txshift.pipeline.preparation import Analysis, EarlyLook
from txshift.results.stored import beside, read_manifest
from txshift.words import slug

RESULTS = Path("results")


def ways_to(study_file: Path, out: Path) -> list[str]:
    """The study file's path from `out`, which outlasts moving both, and in full, which outlasts moving `out` alone."""
    study_file = study_file.resolve()
    try:
        return [Path(os.path.relpath(study_file, out)).as_posix(), study_file.as_posix()]
    except ValueError:  # they are on different drives
        return [study_file.as_posix()]


def owner(out: Path) -> Path | None:
    """The study file that wrote `out` or is about to. None if that was not recorded, or the file has gone."""
    manifest = read_manifest(out)
    ways = manifest.get("study_file", []) if manifest else []
    with suppress(OSError, ValueError):
        ways = ways + json.loads(beside(out, "claim").read_bytes())
    files = (Path(os.path.normpath(out / way)) for way in ways)
    return next((file for file in files if file.is_file()), None)


def default_folder(study_file: Path, analysis: Analysis | EarlyLook) -> Path:
    """results/NAME. A study that has only its file's name gives way to another of that name which is there first."""
    usual = (RESULTS / slug(analysis.study.name)).resolve()
    if analysis.study.name != study_file.stem:
        return usual
    others = _alternatives(usual, study_file)
    other = next(it for it in others if _belongs_to(it, study_file) or not (it.exists() or owner(it)))
    if _belongs_to(usual, study_file):
        return usual
    taken = owner(usual) is not None or _is_unrelated(read_manifest(usual), analysis)
    return other if taken or _belongs_to(other, study_file) else usual


def claim_default_folder(study_file: Path, analysis: Analysis | EarlyLook, tell: Callable[[str], object]) -> Path:
    """The default folder, held from now on: another study may start before this one has written it."""
    with exclusively(RESULTS / ".claims.lock", lambda: None):
        out = default_folder(study_file, analysis)
        if owner(out) is None:
            if remark := _on_first_use(out, analysis):
                tell(remark)
            write_atomically(beside(out, "claim"), json.dumps(ways_to(study_file, out)).encode())
    return out


def _alternatives(usual: Path, study_file: Path) -> Iterator[Path]:
    folder = study_file.resolve().parent
    # The working directory's own name would change when the project is renamed.
    name = usual.name if is_same(folder, Path.cwd()) else f"{usual.name}-{slug(folder.name.lower())}"
    if name != usual.name:
        yield usual.with_name(name)
    yield from (usual.with_name(f"{name}-{number}") for number in count(2))


def _belongs_to(out: Path, study_file: Path) -> bool:
    found = owner(out)
    return found is not None and is_same(found, study_file)


def _is_unrelated(manifest: Manifest | None, analysis: Analysis | EarlyLook) -> bool:
    """Whether results share neither an input file nor a marker with the analysis."""
    if manifest is None or "study" not in manifest:
        return False
    same_files = set(manifest["inputs"].values()) & set(analysis.inputs.checksums.values())
    markers = analysis.cohort.markers if isinstance(analysis, Analysis) else {}
    return not same_files and not set(manifest["cohort"]["markers"]) & set(markers)


def _on_first_use(out: Path, analysis: Analysis | EarlyLook) -> str | None:
    usual, manifest = RESULTS / slug(analysis.study.name), read_manifest(out)
    if out != usual.resolve():
        return f"{usual} is another study's, so this one's results go to {out}. To choose, give the study a `name`."
    if manifest and set(manifest.get("inputs", {}).values()) != set(analysis.inputs.checksums.values()):
        return (
            f"The study file that wrote {usual} is unknown or has moved, and is taken to be this one. "
            "If it was another study's, its results will be under history/: give each study a `name`."
        )
    return None
