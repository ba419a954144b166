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
from txshift.stages.base import Read, Rows, Step
from txshift.stages.graph import Graph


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
        known = modifier.is_known[phase_two.measured]
        among = replace(phase_two, measured=phase_two.measured & modifier.is_known)
        found = _with_few_cases(self._interaction(marker, modifier.values[among.measured], known, among))
        has_estimate = ~np.isnan(found.values)
        cases = int(self.sample.outcome.cases[among.measured].sum()) if self.sample.outcome.binary else np.nan
        shared = {
            "marker": marker.name,
            "modifier": modifier.name,
            "reference": modifier.reference,
            "p_overall": wald_p_value(found.take(np.flatnonzero(has_estimate))) if has_estimate.any() else np.nan,
            "assayed": int(known.sum()),
            "assayed_cases": cases,
            "unknown": int(np.sum(~known)),
        }
        columns = {"level": modifier.levels, "coefficient": found.values, "se": found.se, "p_value": found.p_values}
        columns |= found.interval(self.level)._asdict()
        columns["caution"] = [self.sample.clusters.doubt if own else NO_ESTIMATE for own in has_estimate]
        return [shared | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _interaction(self, marker: Described, values: Array, known: Array, among: PhaseTwo) -> Estimate:
        """The coefficients of the marker times each of the modifier's `values`; NaN for one that does not vary."""
        a, outcome, count = marker.a.values[known], self.sample.outcome.values[among.measured], values.shape[1]
        if (
            len(np.unique(outcome[~np.isnan(outcome)])) < 2
            or not np.ptp(a)
            or not (varies := np.ptp(values, axis=0) > 0).any()
        ):
            return Estimate.of(np.full(count, np.nan))
        # Centred, so that the product is far from either of its parts. That changes only their own coefficients.
        products = (a - a.mean())[:, None] * (values - values.mean(axis=0))[:, varies]
        main = Columns(np.column_stack([a, values]), ("main",) * (1 + count))
        held = main.beside(marker.held.take(known)) if marker.held else main
        found = conventional_fit(
            products, held, None if marker.recorded is None else marker.recorded[known], self.sample, among
        )
        places = np.where(varies, np.cumsum(varies) - 1, varies.sum())
        return Estimate.joined(found, Estimate.of(np.nan)).take(places)


def _with_few_cases(coefficients: Estimate) -> Estimate:
    """The `coefficients` with Student's law, if their sandwich rests on few people. An interaction's often does.

    A sum of n normal squares has the effective size n/3: Satterthwaite (1946), doi:10.2307/3002019.
    """
    has_estimate = ~np.isnan(coefficients.values)
    if not (coefficients.influence and has_estimate.any()):
        return coefficients
    (own,) = coefficients.influence
    sizes = [3 * effective_size(terms**2) for terms in own.clusters.totals(own.values[has_estimate])]
    return replace(coefficients, degrees=min(coefficients.degrees, *sizes))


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
