"""How to read one data file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from txshift.settings import Filter, Names, Section, as_list


def _list_or_mapping(codes: Any) -> Any:
    return codes if isinstance(codes, dict) else as_list(codes)


class LongForm(Section):
    assay: str | Annotated[list[str], Field(min_length=1)]
    value: str = "value"


class DataFile(Section):
    path: str
    id: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    missing: Annotated[list[str] | dict[str, Names], BeforeValidator(_list_or_mapping)] | None = None
    where: Filter = {}
    long: LongForm | None = None
    transposed: bool = False

    @property
    def missing_everywhere(self) -> list[str] | None:
        """The list that stands in place of NA and the like."""
        return self.missing if isinstance(self.missing, list) else None

    @property
    def missing_by_column(self) -> dict[str, list[str]]:
        """Further codes, for each column or pattern."""
        return self.missing if isinstance(self.missing, dict) else {}
