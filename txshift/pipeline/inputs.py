"""The files that an analysis reads, with what shows whether they have changed since."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from txshift.errors import StudyError
from txshift.reading import remote
from txshift.reading.formats import limits_for, parse_table, read_file
from txshift.reading.options import DataFile
from txshift.reading.scope import Scope
from txshift.reading.table import Table


@dataclass(frozen=True)
class Inputs:
    checksums: dict[Path, str] = field(default_factory=dict)  # SHA-256. An address is a relative path, without secrets.
    versions: dict[Path | str, object] = field(default_factory=dict)  # by file or address

    @property
    def local(self) -> list[Path]:
        return [it for it in self.versions if isinstance(it, Path)]

    def are_current(self) -> bool:
        try:
            return all(_version(source, "data") == known for source, known in self.versions.items())
        except StudyError:
            return False


def _version(source: Path | str, key: str) -> object:
    if isinstance(source, str):
        return remote.version(source, key)
    return (source.stat().st_size, source.stat().st_mtime_ns) if source.is_file() else None


@dataclass(frozen=True)
class Reader:
    """Relative paths start from `folder`. A version is taken first, so that a write while we read shows as a change."""

    folder: Path
    scope: Scope
    inputs: Inputs = field(default_factory=Inputs)

    def content(self, path: Path, key: str) -> bytes:
        self.inputs.versions[path.absolute()] = _version(path, key)
        return self._checksummed(path.absolute(), read_file(path, self.scope.limits, key))

    def table(self, options: DataFile, key: str = "data") -> Table:
        if not remote.is_address(address := options.path):
            path = self.folder / Path(options.path).expanduser()
            return parse_table(self.content(path, key), path.name, options, self.scope)
        self.inputs.versions[address], name = _version(address, key), remote.file_name(address)
        content = remote.download(address, limits_for(name, self.scope.limits), key)
        return parse_table(self._checksummed(Path(remote.without_secrets(address)), content), name, options, self.scope)

    def _checksummed(self, path: Path, content: bytes) -> bytes:
        self.inputs.checksums[path] = hashlib.sha256(content).hexdigest()
        return content
