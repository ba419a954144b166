"""How to read one data file."""

from typing import Annotated, Literal

from pydantic import Field

from txshift.settings import Filter, Names, Section


class LongForm(Section):
    assay: str
    value: str


class DataFile(Section):
    path: str
    id: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    missing: Names | None = None
    where: Filter = {}
    long: LongForm | None = None
