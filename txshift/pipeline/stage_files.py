"""A step's result as one self-verifying Parquet file."""

import hashlib
import json
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from txshift import __version__
from txshift.format_version import FORMAT_VERSION, check_format
from txshift.pipeline.models import pack
from txshift.pipeline.parts import Parts, take_apart
from txshift.stages.base import Output

# A file holds its own SHA-256, taken with these zeros in its place. One rename then publishes both.
CHECKSUM_TAG = b"txshift-sha256:"
BLANK_CHECKSUM = b"0" * 64
ABOUT = b"PANDAS_ATTRS"  # pandas shows this key as DataFrame.attrs
MODEL = b"txshift.model"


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


def encode(result: Output, provenance: dict[str, Any], named_packages: frozenset[str] = frozenset()) -> bytes:
    """`named_packages` are those of the step's learner, whose types its stored model may hold."""
    parts = take_apart(result)
    table = pa.table({name: pa.array(values) for name, values in parts.columns.items()})
    written = {"txshift": __version__, "written": datetime.now(UTC).isoformat(timespec="seconds")}
    about = {"format_version": FORMAT_VERSION, "provenance": provenance | written, "summary": parts.summary}
    metadata = {ABOUT: json.dumps(about).encode(), b"txshift.checksum": CHECKSUM_TAG + BLANK_CHECKSUM}
    if parts.model is not None and (packed := pack(parts.model, named_packages)):
        metadata[MODEL] = packed
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(metadata)
    return _sealed(sink.getvalue().to_pybytes())


def _open(path: Path) -> pq.ParquetFile:
    return pq.ParquetFile(os.fspath(path), thrift_string_size_limit=2**31 - 1)


def read_parts(path: Path) -> Parts:
    """The columns and the summary, without the model."""
    with _open(path) as file:
        about, table = json.loads(file.metadata.metadata[ABOUT]), file.read(use_threads=False)
    check_format(about["format_version"], path)
    return Parts({name: table[name].to_numpy() for name in table.column_names}, about["summary"])


def has_model(path: Path) -> bool:
    with _open(path) as file:
        return MODEL in file.metadata.metadata


def read_packed_model(path: Path) -> bytes:
    with _open(path) as file:
        return bytes(file.metadata.metadata[MODEL])
