"""The store: one self-verifying Parquet file per step, named by its key."""

import hashlib
import json
import os
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from txshift import __version__
from txshift.errors import StudyError
from txshift.format_version import FORMAT_VERSION, check_format
from txshift.pipeline.step import Output

# A file holds its own SHA-256, taken with these zeros in its place. One rename then publishes both.
CHECKSUM_TAG = b"txshift-sha256:"
BLANK_CHECKSUM = b"0" * 64
PARTIAL = ".partial"


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def exclusively(lock_file: Path, on_wait: Callable[[], object]) -> Iterator[None]:
    """The operating system frees this lock when its holder dies, so a crash leaves nothing stale."""
    lock_file.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(lock_file)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        on_wait()
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


class Store:
    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.records = self.root / "records"  # Prefect's cache records
        self.ledgers = self.root / "runs"
        self.lock_file = self.root / "lock"
        self.holder_file = self.root / "holder"  # the id of the flow run that has the lock
        self._marker = self.root / "store.json"

    def check(self) -> None:
        if self.root.exists() and not self.root.is_dir():
            raise StudyError(f"{self.root} is a file. Give --store a folder.")
        try:
            version = json.loads(self._marker.read_bytes())["format_version"]
        except (OSError, ValueError, KeyError, TypeError):
            return  # new, or damaged; each stage file carries its own version too
        check_format(version, self.root)

    @property
    def exists(self) -> bool:
        return self._marker.exists()

    def create(self) -> None:
        write_atomically(self._marker, json.dumps({"format_version": FORMAT_VERSION}).encode())
        self.records.mkdir(exist_ok=True)

    def path(self, stage: str, key: str) -> Path:
        return self.root / "stages" / stage / f"{key}.parquet"

    def log_failure(self, name: str, error: BaseException) -> Path | None:
        """An error's text may quote the data, so it stays here and only this path is passed on."""
        path = self.root / "logs" / f"{name}.log"
        try:
            write_atomically(path, "".join(traceback.format_exception(error)).encode())
        except OSError:
            return None
        return path


def is_intact(path: Path) -> bool:
    try:
        content = path.read_bytes()
    except OSError:
        return False
    return _sealed(content) == content and CHECKSUM_TAG in content


def _sealed(content: bytes) -> bytes:
    head, tag, tail = content.rpartition(CHECKSUM_TAG)
    checksum = hashlib.sha256(head + tag + BLANK_CHECKSUM + tail[64:]).hexdigest().encode()
    return head + tag + checksum + tail[64:]


def write_output(path: Path, output: Output, provenance: dict[str, Any], model: bytes | None) -> None:
    table = pa.table({name: pa.array(values) for name, values in output.columns.items()})
    about = {
        "format_version": FORMAT_VERSION,
        "provenance": {
            **provenance,
            "txshift": __version__,
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
        },
        "summary": output.summary,
    }
    # pandas shows this key as DataFrame.attrs.
    metadata = {b"PANDAS_ATTRS": json.dumps(about).encode(), b"txshift.checksum": CHECKSUM_TAG + BLANK_CHECKSUM}
    if model:
        metadata[b"txshift.model"] = model
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(metadata)
    write_atomically(path, _sealed(sink.getvalue().to_pybytes()))


def _open(path: Path) -> pq.ParquetFile:
    return pq.ParquetFile(os.fspath(path), thrift_string_size_limit=2**31 - 1)


def read_output(path: Path) -> Output:
    """A step's table and summary. `model` is left as bytes, or None."""
    with _open(path) as file:
        metadata, table = file.metadata.metadata, file.read(use_threads=False)
    about = json.loads(metadata[b"PANDAS_ATTRS"])
    check_format(about["format_version"], path)
    columns = {name: table[name].to_numpy() for name in table.column_names}
    return Output(columns, about["summary"], metadata.get(b"txshift.model"))
