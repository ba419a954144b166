"""The code behind a result: txshift, its libraries and the user's own learners. Editing any of it refits."""

import ast
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata, util
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from txshift.digests import digest

PACKAGE = Path(__file__).parent.parent
# Their versions and source are in every key already.
COVERED = ("sklearn", "txshift")


@cache
def code_digest() -> str:
    """One digest of all our source and the version of each library that we declare, so that no list needs keeping."""
    libraries = _requirements("txshift")
    sources = [file.read_bytes() for file in sorted(PACKAGE.rglob("*.py"))]
    return digest([sources, [metadata.version(name) for name in libraries]])


def learner_packages(entry: Any) -> list[str]:
    return [path.split(".")[0] for path in import_paths(entry)]


def package_digest(name: str) -> str:
    """A learner's source, and the libraries that it imports."""
    files = source_files(name)
    imported = {name, *(it for file in files for it in _imported_by(file))}
    return digest([[file.read_bytes() for file in files], _library_contents(imported)])


def _library_contents(packages: set[str]) -> list[object]:
    """The releases of the installed `packages` and of all that they require; for one with no release, its source."""
    installed = sorted(name for name in packages if is_installed(name))
    provided_by = metadata.packages_distributions() if installed else {}
    sources = [file.read_bytes() for name in installed if name not in provided_by for file in _files_of(name)]
    return [sources, _releases([it for name in installed for it in provided_by.get(name, [])])]


def _releases(distributions: list[str]) -> list[tuple[str, str]]:
    versions: dict[str, str] = {}
    waiting = list(distributions)
    while waiting:
        if (name := waiting.pop()) not in versions:
            with suppress(metadata.PackageNotFoundError):  # required only on another platform
                versions[name] = metadata.version(name)
                waiting += _requirements(name)
    return sorted(versions.items())


def _requirements(distribution: str) -> list[str]:
    required = [line for line in metadata.requires(distribution) or [] if not re.search(r"\bextra\s*==", line)]
    return [re.split(r"[^\w.-]", line)[0] for line in required]


def import_paths(entry: Any) -> Iterator[str]:
    """The classes that a learner entry names."""
    if (
        isinstance(entry, str)
        and ("." in entry or ":" in entry)
        and all(part.isidentifier() for part in entry.replace(":", ".").split("."))
    ):
        yield entry.replace(":", ".")
    elif isinstance(entry, dict | list):
        for item in entry.values() if isinstance(entry, dict) else entry:
            yield from import_paths(item)


def source_files(package: str) -> list[Path]:
    """A package's source, and that of whatever it imports from the user's own folders."""
    files, seen = _files_of(package), {package}
    for file in files:  # which grows on the way
        for name in sorted(_imported_by(file) - seen) if _is_local(file) else []:
            seen.add(name)
            files += filter(_is_local, _files_of(name))
    return files


def _spec_of(package: str) -> ModuleSpec | None:
    if package in (*COVERED, "__main__") or package in sys.stdlib_module_names:
        return None
    try:
        return util.find_spec(package)
    except ValueError:  # a module that was made in memory
        return None


def is_installed(package: str) -> bool:
    spec = _spec_of(package)
    places = [spec.origin or "", *(spec.submodule_search_locations or [])] if spec else []
    return not all(_is_local(Path(place)) for place in places)


def _files_of(package: str) -> list[Path]:
    spec = _spec_of(package)
    if spec is None:
        return []
    files = [file for folder in spec.submodule_search_locations or [] for file in sorted(Path(folder).rglob("*.py"))]
    return [file for file in files or [Path(str(spec.origin))] if file.is_file()]


def _is_local(file: Path) -> bool:
    return not {"site-packages", "dist-packages"} & set(file.parts)


def _imported_by(file: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError):  # compiled, or a file that the package never imports
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return {name.split(".")[0] for name in names}
