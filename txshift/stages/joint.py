"""A set's markers together: each one's effect with the others held fixed, and one test of them all."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from txshift.arrays import Array, from_records
from txshift.errors import Unanalysable
from txshift.estimation.data import Columns
from txshift.estimation.evidence import ScoreTest
from txshift.estimation.inference import Confidence
from txshift.estimation.set_test import set_p_value
from txshift.stages.base import Read, Rows, Stage
from txshift.stages.conventional import Conventional
from txshift.stages.evidence import DETERMINED, Evidence, Panel
from txshift.stages.prognosis import Prognosis
from txshift.stages.sampling import Sampling

MOST_EXPLAINED = 0.9  # of a marker's variance, by the set's others
TOO_ALIKE = "it is too like the set's other markers to be told from them"
TOO_MANY = "the set has too many markers to hold the others fixed"
OF_THE_TEST = ("measure", "estimate", "lower", "upper", "p_value", "p_adjusted", "caution")
Row = dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Joint(Stage[Rows]):
    name = "joint"

    panel: Panel
    recorded: Array | None  # the design's own weights, if the analysis had to lower them
    model: Conventional
    confidence: Confidence
    prognosis: Prognosis
    sampling: Sampling

    def run(self, read: Read) -> Rows:
        sampling, names = read(self.sampling), self.panel.markers.names
        try:
            sample, _ = self._evidence([]).phase_two(self.panel, read(self.prognosis), sampling)
            test = ScoreTest(sample, self.confidence.seed)
            tests = test(np.ascontiguousarray(self.panel.markers.values.T))
        except Unanalysable as reason:
            return Rows(columns={}, notes=[f"It is not tested: {reason}."])
        if not (varies := ~np.isnan(tests.z)).any():
            return Rows(columns={}, notes=["It is not tested: the covariates determine its markers."])
        cases = int(np.sum(sample.classes == 1)) if self.model.y.binary else np.nan
        of_the_set = {"p_set": set_p_value(tests.z[varies], test.correlation_root(tests)), "assayed": sampling.assayed}
        rows: list[Row]
        # A model with more terms than half its cases fits them all, whatever the markers do.
        if len(names) > max(np.fmin(cases, sampling.assayed / 2) / 2, 2):
            rows = [{"caution": TOO_MANY}] * len(names)
        else:
            rows = self._each(_explained_by_the_others(tests.residuals), read)
        blank: Row = dict.fromkeys([*OF_THE_TEST, "coefficient", "se", "p_wald"], np.nan)
        blank["measure"] = ""
        rows = [
            blank | row | of_the_set | {"marker": name, "assayed_cases": cases}
            for name, row in zip(names, rows, strict=True)
        ]
        return Rows(columns=from_records(rows))

    def _evidence(self, panels: list[Panel]) -> Evidence:
        return Evidence(
            panels=panels,
            W=self.model.W,
            y=self.model.y,
            confidence=self.confidence,
            prognosis=self.prognosis,
            samplings=[self.sampling] * len(panels),
        )

    def _each(self, explained: Array, read: Read) -> list[Row]:
        markers, rows = self.panel.markers, []
        found = self._evidence([self._holding_the_others(at) for at in range(len(markers.names))]).run(read)
        tested = {row["marker"]: row for row in pd.DataFrame(found.columns).to_dict("records")}
        conventional = self.model.fit(markers.values, self.panel.held, self.recorded, read(self.sampling))
        for name, share, own in zip(markers.names, explained, conventional.each, strict=True):
            row = {key: tested[name][key] for key in OF_THE_TEST} if name in tested else {}
            caution = row["caution"] if row else found.untested.get(name, DETERMINED)
            row |= {"coefficient": own.value, "se": own.se, "p_wald": conventional.p_value}
            rows.append(row | {"caution": TOO_ALIKE if share > MOST_EXPLAINED else caution})
        return rows

    def _holding_the_others(self, at: int) -> Panel:
        (values, names, _), held = self.panel.markers, self.panel.held
        if len(names) > 1:
            others = Columns(np.delete(values, at, axis=1), (*names[:at], *names[at + 1 :]))
            held = others.beside(held) if held else others
        return replace(self.panel, markers=Columns(values[:, [at]], (names[at],)), held=held)


def _explained_by_the_others(residuals: Array) -> Array:
    """Of what the covariates leave of each marker (markers, rows)."""
    products = residuals @ residuals.T
    left = 1 / np.diag(np.linalg.inv(products + 1e-9 * residuals.shape[1] * np.eye(len(products))))
    return 1 - left / np.maximum(np.diag(products), 1e-300)
