"""A workbook's sheet as rows of text. Calamine reads the values, and takes a failed formula for a blank."""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook

from txshift.limits import check_shape, check_size
from txshift.reading.options import DataFile
from txshift.reading.table import only
from txshift.reading.usage import FORMULA_ERROR, UNSAVED

FailedFormula = tuple[int, int, str]  # a failed formula's row and column, from 0, and what it shows
OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def sheet_rows(raw: bytes, name: str, options: DataFile) -> list[list[str]]:
    """Only the sheet that the study names is opened."""
    parts = _parts(raw, name)
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    titles = [options.sheet] if options.sheet in book.sheet_names else book.sheet_names
    xml = _xlsx_sheets(parts)
    for title in titles:
        _check_extent(xml.get(title, b""), name)
    sheets = {title: sheet for title in titles if (sheet := book.get_sheet_by_name(title)).height}
    sheet = only(sheets, options.sheet, "sheets", name)
    check_shape(sheet.total_height, sheet.total_width, name)
    rows = [[_cell_text(cell, options) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    if sheet.name in xml:
        return _with_failures(rows, list(_xlsx_failures(xml[sheet.name])), name)
    if "content.xml" in parts:
        return _with_failures(rows, list(_ods_failures(parts["content.xml"], sheet.name, name)), name)
    return _with_failures(rows, list(_xls_failures(raw, sheet.name)), name) if raw.startswith(OLD_EXCEL) else rows


def _parts(raw: bytes, name: str) -> dict[str, bytes]:
    if not raw.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), f"{name}, unpacked,")
        return {member: archive.read(member) for member in archive.namelist()}


def _cell_text(cell: Any, options: DataFile) -> str:
    if not isinstance(cell, float):
        return str(cell)
    text = str(int(cell)) if cell.is_integer() else repr(cell)
    if len(text.partition(".")[2]) == 3 and "e" not in text:
        text += "e0"  # marks a true number, so that 1.234 is never taken for a thousand and more
    return text.replace(".", options.decimal or ".")


def _with_failures(rows: list[list[str]], failures: list[FailedFormula], name: str) -> list[list[str]]:
    """Each failure is written into its cell, to be refused if a study uses that column. #N/A means missing."""
    failures = [it for it in failures if it[2] != "#N/A"]
    if not failures:
        return rows
    height = max(len(rows), *(row + 1 for row, _, _ in failures))
    width = max(len(rows[0]), *(column + 1 for _, column, _ in failures))
    check_shape(height, width, name)
    rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
    for row, column, shown in failures:
        rows[row][column] = shown if FORMULA_ERROR.fullmatch(shown) else "#ERROR!"
    return rows


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """Without their namespaces. Of two with one name, the later is LibreOffice's own, and says more."""
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _xlsx_sheets(parts: dict[str, bytes]) -> dict[str, bytes]:
    """Each sheet's XML, by its title."""
    if "xl/workbook.xml" not in parts:
        return {}
    links = {it.get("Id"): it.get("Target", "") for it in ElementTree.fromstring(parts["xl/_rels/workbook.xml.rels"])}
    sheets = map(_attributes, ElementTree.fromstring(parts["xl/workbook.xml"]).iterfind(".//{*}sheet"))
    return {it["name"]: parts.get("xl/" + re.sub("^/?xl/", "", links.get(it["id"], "")), b"") for it in sheets}


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _check_extent(xml: bytes, name: str) -> None:
    """Calamine fills in a sheet's whole rectangle; look before it does."""
    rows, letters = 0, set()
    for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', xml):
        rows = max(rows, int(cell[2]))
        letters.add(cell[1])
    check_shape(rows, max((_column_number(it.decode()) for it in letters), default=0), name)


def _xlsx_failures(xml: bytes) -> Iterator[FailedFormula]:
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]""", xml):
        return
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}row"):
            continue
        row, column = int(element.get("r", row + 1)), 0
        for cell in element:
            column = _column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                yield row - 1, column - 1, value or ""
            elif cell.find("{*}f") is not None and not value and cell.get("t") not in ("str", "inlineStr"):
                yield row - 1, column - 1, UNSAVED
        element.clear()


def _ods_failures(xml: bytes, title: str, name: str) -> Iterator[FailedFormula]:
    if b":formula=" not in xml and b'"error"' not in xml:
        return
    tables = ElementTree.fromstring(xml).iterfind(".//{*}table")
    top = 0
    for row in next(it for it in tables if _attributes(it).get("name") == title).iterfind(".//{*}table-row"):
        bottom, left = top + int(_attributes(row).get("number-rows-repeated", 1)), 0
        for cell in row:
            right = left + int(_attributes(cell).get("number-columns-repeated", 1))
            if shown := _ods_failure(cell):
                check_shape(bottom, right, name)
                yield from product(range(top, bottom), range(left, right), [shown])
            left = right
        top = bottom


def _ods_failure(cell: ElementTree.Element) -> str:
    about, shown = _attributes(cell), cell.findtext("{*}p")
    if about.get("value-type") == "error" or ("formula" in about and FORMULA_ERROR.fullmatch(shown or "")):
        return shown or "#ERROR!"
    has_value = shown is not None or any(key.endswith("value") for key in about)
    return UNSAVED if "formula" in about and not has_value else ""


def _xls_failures(raw: bytes, title: str) -> Iterator[FailedFormula]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), on_demand=True, ignore_workbook_corruption=True)
    for row, cells in enumerate(book.sheet_by_name(title).get_rows()):
        for column, cell in enumerate(cells):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                yield row, column, xlrd.error_text_from_code.get(cell.value, "")
