"""The report as a Word document. It is made from the page, so the two always say the same."""

import base64
import io
import re
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.shared import Cm, Pt
from lxml import html

from txshift.words import printable

HEADINGS = {"h1": 0, "h2": 1, "h3": 2, "h4": 3, "summary": 3}
FOR_THE_SCREEN = ("nav", "label", "script")
PAGE, MARGIN = (Cm(21), Cm(29.7)), Cm(2)
TEXT_WIDTH = PAGE[0] - 2 * MARGIN
LONGEST_COLUMN = 40  # characters; beyond that a cell's text wraps


def word_document(page: str) -> bytes:
    document = docx.Document()
    section, about = document.sections[0], document.core_properties
    section.page_width, section.page_height = PAGE
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = MARGIN
    document.styles["Normal"].font.size, document.styles["Caption"].font.bold = Pt(10), False
    about.author, about.comments = "txshift", ""
    _add_children(document, html.document_fromstring(printable(page)).body)
    document.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _add_children(document: Any, parent: Any) -> None:
    for element in (it for it in parent if it.tag not in FOR_THE_SCREEN):
        if element.tag in HEADINGS:
            document.add_heading(_text(element), HEADINGS[element.tag])
        elif element.tag in ("p", "li", "figcaption"):
            style = {"li": "List Bullet", "figcaption": "Caption"}.get(element.tag)
            _write(document.add_paragraph(style=style), element, Pt(9) if "quiet" in element.classes else None)
        elif element.tag == "img":
            document.add_picture(io.BytesIO(base64.b64decode(element.get("src").partition(",")[2])), width=TEXT_WIDTH)
            document.paragraphs[-1].paragraph_format.keep_with_next = True
        elif element.tag == "table":
            _add_table(document, element.findall(".//tr"))
        else:
            _add_children(document, element)


def _text(element: Any) -> str:
    return " ".join(" ".join(element.itertext()).split())


def _write(paragraph: Any, element: Any, size: Pt | None) -> None:
    pieces = [(element.text, False)]
    pieces += [it for child in element for it in ((_text(child), child.tag == "strong"), (child.tail, False))]
    for text, is_bold in pieces:
        run = paragraph.add_run(re.sub(r"\s+", " ", text or ""))
        run.bold, run.font.size = is_bold or None, size


def _add_table(document: Any, rows: list[Any]) -> None:
    texts = [[_text(cell) for cell in row] for row in rows]
    table = document.add_table(len(rows), max(map(len, rows)), style="Light List Accent 1")
    table.autofit = False
    # A heading may wrap, but a number with its interval should not.
    needs = [
        max(
            min(len(text), LONGEST_COLUMN) if at else max(map(len, text.split()), default=0)
            for at, text in enumerate(column)
        )
        + 3
        for column in zip(*texts, strict=False)
    ]
    for column, need in zip(table.columns, needs, strict=False):
        column.width = TEXT_WIDTH * need // sum(needs)
    widths = [it.width for it in table.columns]
    for row, elements, own in zip(table.rows, rows, texts, strict=True):
        for cell, element, text, width in zip(row.cells, elements, own, widths, strict=False):
            cell.width, paragraph = width, cell.paragraphs[0]
            run = paragraph.add_run(text)
            run.font.size, run.bold = Pt(8), element.tag == "th"
            paragraph.alignment = None if {"text", "prose"} & set(element.classes) else WD_ALIGN_PARAGRAPH.RIGHT
    if rows[0][0].tag == "th":  # it is repeated on each page
        table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    document.add_paragraph().paragraph_format.space_after = Pt(0)
