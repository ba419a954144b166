"""The step that fits each marker's interaction with each modifier."""

from dataclasses import replace

import numpy as np

from txshift.arrays import Array, effective_size, from_records
from txshift.cohort.modifiers import Modifier
from txshift.estimands.conventional.estimator import wald_p_value
from txshift.estimands.conventional.steps import NO_ESTIMATE, Described, OverMarkers, conventional_fit, described
from txshift.estimands.tables import Row
from txshift.estimation.data import Columns
from txshift.estimation.estimate import Estimate
from txshift.estimation.multiplicity import holm
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.sample import Outcome
from txshift.stages.base import Read, Rows, Step
from txshift.stages.graph import Graph
from txshift.tuning import FEWEST_IN_A_GROUP

FEWEST_OF_EACH = 2  # cases and non-cases in a level
TOO_FEW = "too few were assayed in this level, or in the others"


class Modification(OverMarkers[Rows]):
    """Fit each marker's conventional model with its interaction with each modifier, and adjust over them all."""

    name = "modification"
    modifiers: list[Modifier]

    def run(self, read: Read) -> Rows:
        tests = [
            self._rows(marker, modifier, phase_two)
            for marker, phase_two in self.each(read)
            for modifier in self.modifiers
        ]
        p_values = np.array([rows[0]["p_overall"] for rows in tests])
        adjusted, has_test = p_values.copy(), ~np.isnan(p_values)
        adjusted[has_test] = holm(p_values[has_test])
        return Rows(
            columns=from_records(
                [row | {"p_adjusted": own} for rows, own in zip(tests, adjusted, strict=True) for row in rows]
            )
        )

    def _rows(self, marker: Described, modifier: Modifier, phase_two: PhaseTwo) -> list[Row]:
        """A row for a number, or for each level of a factor but its reference, the first that is large enough."""
        values = modifier.values[phase_two.measured]
        used = self._in_large_groups(values, bool(modifier.levels), self.sample.outcome.take(phase_two.measured))
        reference = int(values[used].min()) if modifier.levels and used.any() else 0
        others = [at for at in range(len(modifier.levels)) if at != reference]
        terms = (values[used, None] == others) * 1.0 if modifier.levels else values[used, None]
        measured = phase_two.measured.copy()
        measured[measured] = used
        fitted = self._interaction(marker, terms, used, replace(phase_two, measured=measured))
        outcome = self.sample.outcome.take(measured)
        found = _with_few_cases(fitted, int(outcome.cases.sum()) if outcome.binary else int(used.sum()))
        has_estimate = ~np.isnan(found.values)
        shared = {
            "marker": marker.name,
            "modifier": modifier.name,
            "reference": modifier.levels[reference] if modifier.levels else "",
            "p_overall": wald_p_value(found.take(np.flatnonzero(has_estimate))) if has_estimate.any() else np.nan,
            "assayed": int(used.sum()),
            "assayed_cases": int(outcome.cases.sum()) if outcome.binary else np.nan,
            "left_out": int(np.sum(~used)),
        }
        levels = [modifier.levels[at] for at in others] or [""]
        columns = {"level": levels, "coefficient": found.values, "se": fitted.se, "p_value": found.p_values}
        columns |= found.interval(self.level)._asdict()
        reasons = [NO_ESTIMATE if len(np.unique(term)) > 1 else TOO_FEW for term in terms.T]
        columns["caution"] = [
            self.sample.clusters.doubt if own else why for own, why in zip(has_estimate, reasons, strict=True)
        ]
        return [shared | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    @staticmethod
    def _in_large_groups(values: Array, is_factor: bool, outcome: Outcome) -> Array:
        """Who has a value, and if the values make groups, is in one that can have a slope of its own."""
        used = ~np.isnan(values) & outcome.observed
        if not is_factor and len(np.unique(values[used])) > 2:
            return used
        for group in (used & (values == value) for value in np.unique(values[used])):
            rarer = min(np.sum(group & outcome.cases), np.sum(group & ~outcome.cases)) if outcome.binary else np.inf
            if group.sum() < FEWEST_IN_A_GROUP or rarer < FEWEST_OF_EACH:
                used = used & ~group
        return used

    def _interaction(self, marker: Described, terms: Array, used: Array, among: PhaseTwo) -> Estimate:
        """The coefficients of the marker times each of the modifier's `terms`; NaN for one that does not vary."""
        a, outcome, count = marker.a.values[used], self.sample.outcome.values[among.measured], terms.shape[1]
        if len(np.unique(outcome)) < 2 or not np.ptp(a) or not (varies := np.ptp(terms, axis=0) > 0).any():
            return Estimate.of(np.full(count, np.nan))
        # Centred, so that the product is far from either of its parts. That changes only their own coefficients.
        products = (a - a.mean())[:, None] * (terms - terms.mean(axis=0))[:, varies]
        main = Columns(np.column_stack([a, terms]), ("main",) * (1 + count))
        held = main.beside(marker.held.take(used)) if marker.held else main
        recorded = None if marker.recorded is None else marker.recorded[used]
        found = conventional_fit(products, held, recorded, self.sample, among)
        return Estimate.joined(found, Estimate.of(np.nan)).take(np.where(varies, np.cumsum(varies) - 1, varies.sum()))


def _with_few_cases(coefficients: Estimate, cases: int) -> Estimate:
    """The `coefficients` as they are tested. A sandwich rests on the `cases`, and an interaction's on few of them.

    Each term that is fitted takes up one case. The law is Student's, where a sum of n normal squares has the effective
    size n/3: Satterthwaite (1946), doi:10.2307/3002019.
    """
    has_estimate = ~np.isnan(coefficients.values)
    if not (coefficients.influence and has_estimate.any()):
        return coefficients
    (own,) = coefficients.influence
    sizes = [3 * effective_size(terms**2) for terms in own.clusters.totals(own.values[has_estimate])]
    factor = cases / max(cases - 1 - 2 * has_estimate.sum(), 1)
    widened = own._replace(values=own.values * factor**0.5)
    return replace(coefficients, influence=(widened,), degrees=min(coefficients.degrees, *sizes))


def modifier_steps(graph: Graph) -> list[Step]:
    if not (modifiers := graph.cohort.modifiers):
        return []
    markers, samplings = described(graph)
    return [
        Modification(
            markers=markers,
            modifiers=modifiers,
            sample=graph.cohort.vaccine,
            level=graph.study.level,
            samplings=samplings,
        )
    ]
