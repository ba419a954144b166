"""The participants, in the order of every other stage's rows."""

from dataclasses import dataclass

from txshift.arrays import Array
from txshift.estimation.data import Columns, Response
from txshift.stages.base import Output, Read, Stage


@dataclass(frozen=True, eq=False, kw_only=True)
class Participants(Output):
    columns: dict[str, Array]  # the id, each covariate's terms and the outcome
    participants: int

    def headline(self) -> dict[str, float | str]:
        return {"participants": self.participants}


@dataclass(frozen=True, eq=False, kw_only=True)
class Roster(Stage[Participants]):
    name = "cohort"

    ids: Array
    W: Columns
    y: Response

    def run(self, read: Read) -> Participants:
        covariates = dict(zip(self.W.distinct_names, self.W.values.T, strict=True))
        columns = {"participant": self.ids, **covariates, self.y.name: self.y.values}
        return Participants(columns=columns, participants=len(self.ids))
