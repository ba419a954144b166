"""One reader per file format, each on a library that knows it."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from txshift.errors import StudyError, listing
from txshift.limits import LIMITS, check_shape, check_size
from txshift.reading.options import DataFile
from txshift.reading.table import Table, table_from_frame, table_from_rows
from txshift.reading.text import decode, split_rows

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
READSTAT = {".sas7bdat": "sas7bdat", ".xpt": "xport", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}
R_FILES = (".rds", ".rda", ".rdata")
PACKED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}


def check_file(path: Path) -> None:
    if not path.is_file():
        raise StudyError(
            f"{path}: there is no such data file (key 'data'). Relative paths start from the study file, "
            "or from --data-dir."
        )
    check_size(path.stat().st_size, path.name)


def read_table(path: Path, options: DataFile, expected: Collection[str] = ()) -> Table:
    """The file at `path`, by its ending; any other ending is delimited text."""
    check_file(path)
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        raw = _unpacked(path)
        if ending in WORKBOOKS:
            return table_from_rows(_sheet_rows(raw, path.name, options), path.name, options, expected)
        if ending in READSTAT:
            frame, labels = _readstat(raw, READSTAT[ending], path.name, options)
            return table_from_frame(frame, path.name, options, labels)
        if ending in R_FILES:
            return table_from_frame(_r_frame(raw, ending, path.name, options), path.name, options)
        if ending in (".parquet", ".pq"):
            return table_from_frame(_parquet(raw, path.name), path.name, options)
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


def _unpacked(path: Path) -> bytes:
    raw = path.read_bytes()
    packer = next((name for magic, name in PACKED.items() if raw.startswith(magic)), None)
    if packer is None:
        return raw
    with import_module(packer).open(io.BytesIO(raw)) as stream:
        raw = stream.read(LIMITS["bytes"] + 1)
    check_size(len(raw), f"{path.name}, unpacked,")
    return raw


def _only(found: dict[str, Any], wanted: str | None, kind: str, name: str) -> Any:
    """The one sheet or data frame in a file, or the one that the study names."""
    if wanted is None and len(found) == 1:
        return next(iter(found.values()))
    if wanted not in found:
        raise StudyError(
            f"{name} holds these {kind}: {listing(found, 12) or 'none'}. "
            "Name one as `sheet`, as in `data: {path: …, sheet: …}`."
        )
    return found[wanted]


def _sheet_rows(raw: bytes, name: str, options: DataFile) -> list[list[str]]:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(io.BytesIO(raw)):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), f"{name}, unpacked,")
            _check_sheets(archive, name)
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
    sheet = _only({title: it for title, it in sheets.items() if it.height}, options.sheet, "sheets", name)
    check_shape(sheet.total_height, sheet.total_width, name)
    return [[_cell_text(cell, options) for cell in row] for row in sheet.to_python(skip_empty_area=False)]


def _cell_text(cell: Any, options: DataFile) -> str:
    if not isinstance(cell, float):
        return str(cell)
    text = str(int(cell)) if cell.is_integer() else repr(cell)
    if len(text.partition(".")[2]) == 3:
        text += "e0"  # marks a true number, so that 1.234 is never taken for a thousand and more
    return text.replace(".", options.decimal or ".")


def _check_sheets(archive: zipfile.ZipFile, name: str) -> None:
    """Calamine fills in a sheet's whole rectangle, and reads an error cell as blank; look before it does."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            xml = archive.read(member)
            rows = columns = 0
            for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', xml):
                letters = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(cell[1])))
                rows, columns = max(rows, int(cell[2])), max(columns, letters)
            check_shape(rows, columns, name)
            errors = re.findall(rb'<c r="(\w+)"[^>]*t="e"[^>]*>(?:<f[^>]*/>|<f.*?</f>)?<v>#(?!N/A)', xml)
            if errors:
                cells = listing(cell.decode() for cell in errors)
                raise StudyError(f"{name}: cell {cells} holds a formula error such as #DIV/0!. Correct or clear it.")


def _readstat(raw: bytes, kind: str, name: str, options: DataFile) -> tuple[pd.DataFrame, dict[str, Any]]:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    about = read(io.BytesIO(raw), metadataonly=True, encoding=options.encoding)[1]
    check_shape(about.number_rows or 0, about.number_columns, name)
    frame, about = read(io.BytesIO(raw), encoding=options.encoding)
    return frame, about.variable_value_labels


def _r_frame(raw: bytes, ending: str, name: str, options: DataFile) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings():
        # rdata warns of each class it has no constructor for, such as a tibble, and falls back to the data frame.
        warnings.simplefilter("ignore", UserWarning)
        parsed = rdata.parser.parse_data(raw, extension=".rds" if ending == ".rds" else ".rda")
        content = rdata.conversion.convert(parsed, default_encoding=options.encoding or "utf-8")
    objects = content if isinstance(content, dict) else {"": content}
    frames = {str(key): it for key, it in objects.items() if isinstance(it, pd.DataFrame)}
    return _only(frames, options.sheet, "data frames", name)


def _parquet(raw: bytes, name: str) -> pd.DataFrame:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(raw))
    about = file.metadata
    check_shape(about.num_rows, about.num_columns, name)
    check_size(sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)), f"{name}, unpacked,")
    return file.read().to_pandas()
