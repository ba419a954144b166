"""How a table is declared. Its attribute, its files, its artifact and its page of the manual follow from that."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from txshift.results.rows import Finished


@dataclass(frozen=True, kw_only=True)
class Table:
    about: str
    one_row_per: str
    rows: Callable[[Finished], Any]  # anything that pandas takes; what is not among `columns` is left out
    columns: dict[str, str]  # what each means
    in_ui: bool = False  # whether a run posts it as a Prefect artifact
    holds_ids: bool = False  # if so it is written as Parquet only, and shown nowhere

    def make(self, done: Finished) -> pd.DataFrame:
        return pd.DataFrame(self.rows(done), columns=list(self.columns))

    def empty(self) -> pd.DataFrame:
        return pd.DataFrame(columns=list(self.columns))

    def as_field(self) -> Any:
        """For `Record`."""
        return field(default_factory=self.empty, metadata={"table": self})
