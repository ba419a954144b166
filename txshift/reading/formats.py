"""One reader per file format, each on a library that knows it."""

import io
from collections.abc import Collection
from importlib import import_module
from pathlib import Path

from txshift.errors import StudyError
from txshift.limits import LIMITS, check_shape, check_size
from txshift.reading.frames import arrow_sources
from txshift.reading.options import DataFile
from txshift.reading.table import Table, only, table_from_rows, table_from_sources
from txshift.reading.text import decode, split_rows

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
READSTAT = {".sas7bdat": "sas7bdat", ".xpt": "xport", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}
R_FILES = (".rds", ".rda", ".rdata")
DATA_ENDINGS = (".csv", ".tsv", ".gz", ".parquet", ".pq", *WORKBOOKS, *READSTAT, *R_FILES)
PACKED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}


def check_file(path: Path, key: str = "data") -> None:
    if not path.is_file():
        raise StudyError(
            f"{path}: there is no such data file (key {key!r}). Relative paths start from the study file, "
            "or from --data-dir."
        )
    check_size(path.stat().st_size, path.name)


def read_table(path: Path, options: DataFile, expected: Collection[str] = ()) -> Table:
    """The file at `path`, by its ending; any other ending is delimited text."""
    check_file(path)
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        raw = unpacked(path)
        if ending in WORKBOOKS:
            return _workbook(raw, path.name, options, expected)
        if ending in READSTAT:
            return _stat_file(raw, READSTAT[ending], path.name, options)
        if ending in R_FILES:
            return _r_file(raw, path.name, options)
        if ending in (".parquet", ".pq"):
            return _parquet(raw, path.name, options)
    except StudyError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise StudyError(
            f"{path.name} cannot be read as a {ending or 'data'} file: {str(error)[:200] or type(error).__name__}. "
            "Check that its ending fits its format, or export it again."
        ) from None
    text, notes = decode(raw, options.encoding, path.name)
    table = table_from_rows(split_rows(text, options.delimiter, path.name), path.name, options, expected)
    table.notes += notes
    return table


def unpacked(path: Path) -> bytes:
    raw = path.read_bytes()
    packer = next((name for magic, name in PACKED.items() if raw.startswith(magic)), None)
    if packer is None:
        return raw
    with import_module(packer).open(io.BytesIO(raw)) as stream:
        raw = stream.read(LIMITS["bytes"] + 1)
    check_size(len(raw), f"{path.name}, unpacked,")
    return raw


def _workbook(raw: bytes, name: str, options: DataFile, expected: Collection[str]) -> Table:
    from txshift.reading.workbooks import sheet_rows

    return table_from_rows(sheet_rows(raw, name, options), name, options, expected)


def _stat_file(raw: bytes, kind: str, name: str, options: DataFile) -> Table:
    from txshift.reading.stat_files import stat_sources

    sources, n_rows, notes = stat_sources(raw, kind, name, options.encoding)
    table = table_from_sources(sources, n_rows, name, options, has_own_missing=False)
    table.notes += notes
    return table


def _r_file(raw: bytes, name: str, options: DataFile) -> Table:
    from txshift.reading.r_files import r_frames, r_sources

    frame = only(r_frames(raw, options.encoding), options.sheet, "data frames", name)
    return table_from_sources(*r_sources(frame, options.encoding), name, options, has_own_missing=True)


def _parquet(raw: bytes, name: str, options: DataFile) -> Table:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(raw))
    about = file.metadata
    check_shape(about.num_rows, about.num_columns, name)
    check_size(sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)), f"{name}, unpacked,")
    return table_from_sources(arrow_sources(file.read()), about.num_rows, name, options, has_own_missing=True)
