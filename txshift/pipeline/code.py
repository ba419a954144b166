"""The code behind a result: txshift, its libraries and the user's own learners. Editing any of it refits."""

import ast
import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any

from txshift.pipeline.digests import digest

PACKAGE = Path(__file__).parent.parent
# Their versions and source are in every key already.
COVERED = ("sklearn", "txshift")


@cache
def code_digest() -> str:
    """One digest of all our source and the version of each library that we declare, so that no list needs keeping."""
    required = [line for line in metadata.requires("txshift") or [] if "extra ==" not in line]
    libraries = [re.split(r"[^\w.-]", line)[0] for line in required]
    sources = [file.read_bytes() for file in sorted(PACKAGE.rglob("*.py"))]
    return digest([sources, [metadata.version(name) for name in libraries]])


def learner_digests(entry: Any) -> list[str]:
    return [_package_digest(path.split(".")[0]) for path in import_paths(entry)]


@cache
def _package_digest(name: str) -> str:
    return digest([file.read_bytes() for file in source_files(name)])


def import_paths(entry: Any) -> Iterator[str]:
    """The classes that a learner entry names."""
    if (
        isinstance(entry, str)
        and "." in entry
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


def _files_of(package: str) -> list[Path]:
    known = package in (*COVERED, "__main__") or package in sys.stdlib_module_names
    spec = None if known else util.find_spec(package)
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
