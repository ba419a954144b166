"""The roster: the participants, in the order of every other stage's rows."""

from txshift.arrays import Array
from txshift.estimation.sample import Sample
from txshift.stages.base import Output, Read, Stage


class RosterRows(Output):
    """Each participant's id, covariate terms and outcome."""

    columns: dict[str, Array]
    participants: int

    def headline(self) -> dict[str, float | str]:
        return {"participants": self.participants}


class Roster(Stage[RosterRows]):
    """Record the participants, in the order of every other stage's rows."""

    name = "cohort"
    ids: Array
    sample: Sample

    def run(self, read: Read) -> RosterRows:
        W, outcome = self.sample.covariates, self.sample.outcome
        covariates = dict(zip(W.distinct_names, W.values.T, strict=True))
        columns = {"participant": self.ids, **covariates, outcome.name: outcome.values}
        return RosterRows(columns=columns, participants=len(self.ids))
