"""Every table in the files given to `init`, and how a study file in another folder should point to each."""

import gzip
import io
import os
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from txshift.errors import StudyError
from txshift.reading.formats import R_FILES, read_table
from txshift.reading.options import DataFile
from txshift.reading.table import Table


@dataclass(frozen=True, eq=False)
class Source:
    path: Path
    table: Table
    sheet: str | None = None


def read_sources(path: Path) -> list[Source]:
    """The file's table, or one for each of its sheets or data frames that holds a table."""
    try:
        return [Source(path, read_table(path, DataFile(path=str(path))))]
    except StudyError as error:
        if "`sheet`" not in str(error):  # the reader asks for a sheet only of a sound file within the limits
            raise
    sources = []
    for sheet in _sheet_names(path):
        with suppress(StudyError):  # a page of notes, or an object that is no data frame
            sources.append(Source(path, read_table(path, DataFile(path=str(path), sheet=sheet)), sheet))
    if not sources:
        raise StudyError(f"{path.name} holds no table that can be read. Export the data as a table with a header row.")
    return sources


def _sheet_names(path: Path) -> list[str]:
    if path.name.lower().removesuffix(".gz").endswith(R_FILES):
        return _r_names(path)
    from python_calamine import CalamineWorkbook

    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        return CalamineWorkbook.from_filelike(io.BytesIO(file.read())).sheet_names


def _r_names(path: Path) -> list[str]:
    """The names in a workspace, or in a saved list, read without converting what they name."""
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of an ending that it does not know
        top = rdata.parser.parse_file(path).object
    if top.info.type is not rdata.parser.RObjectType.LIST:
        return [str(it) for it in rdata.conversion.convert_attrs(top, rdata.conversion.convert).get("names", [])]
    found = []
    while top.tag:
        found.append(str(rdata.conversion.convert(top.tag)))
        top = top.value[1]
    return found


def location(path: Path, folder: Path) -> str:
    """Relative to `folder`, unless that would not lead to the file: from another drive, or out of a linked folder."""
    with suppress(ValueError):  # Windows has no relative path between drives
        relative = Path(os.path.relpath(path, folder))
        if (folder / relative).resolve() == path.resolve():
            return relative.as_posix()
    return path.resolve().as_posix()
