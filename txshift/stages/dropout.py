"""K(t | A, W): the chance of still being followed, where phase two shows that it depends on the marker."""

from dataclasses import replace
from typing import cast

import numpy as np

from txshift.arrays import Array, effective_size, tamed
from txshift.estimation.data import Columns
from txshift.estimation.follow_up import Retention, Times
from txshift.estimation.grouped import fit_grouped
from txshift.estimation.left_out import left_out_fit
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.support import unassayed_parts
from txshift.learners.hinges import hinge_basis, rich_basis
from txshift.stages.base import MarkerStage, Read
from txshift.stages.sampling import SamplingFit, Weighting
from txshift.tuning import CENSORING_PRIOR, MOST_LOST_UNSEEN, MOST_UNREPRESENTED

GONE_AT_SOME_VALUES = "at some values of the marker almost nobody was followed to the horizon"
LEFT_UNSEEN = f"dropout depends on the marker, and over {MOST_LOST_UNSEEN:.0%} left too early to be assayed"


class DropoutFit(SamplingFit):
    """The weights of sampling as they were, and a model of censoring that has the marker."""

    coefficients: list[float]
    doubt: str  # why it cannot make up for those who left, if it cannot


class Dropout(Weighting, MarkerStage[SamplingFit]):
    """Fit K again among those assayed, with weights 1/g_C and with the marker, on which censoring depends."""

    name, notes_may_leave = "dropout", True
    a: Array
    sampling: Weighting

    @staticmethod
    def after(sampling: Weighting, marker: str, a: Array) -> "Dropout":
        """The step that adds a `marker`, whose values are `a`, to the weights of `sampling`."""
        shared = {name: getattr(sampling, name) for name in ("sample", "measured", "follow_up", "group")}
        return Dropout(marker, a=a, sampling=sampling, **shared)

    def run(self, read: Read) -> DropoutFit:
        phase_two = self.sampling.phase_two(read)
        start = self._unfitted(phase_two)
        model, converged = fit_grouped(
            start.times.censoring(), start.X, start.precision, start.offset, start.stands_for
        )
        fitted = replace(start, coefficients=model.coefficients)
        doubt = LEFT_UNSEEN if np.mean(~self.sample.candidates) > MOST_LOST_UNSEEN else ""
        # A smooth model may miss that nobody at one end of the marker stayed.
        gone, _ = unassayed_parts(Columns.of(self.marker, self.a), fitted.times.time >= fitted.times.horizon)
        if np.average(gone | fitted.out_of_reach, weights=phase_two.weights) > MOST_UNREPRESENTED:
            doubt = GONE_AT_SOME_VALUES
        notes = [] if converged else ["The model of censoring by the marker did not converge."]
        weighting = vars(replace(read(self.sampling), learners=[], notes=notes))
        return DropoutFit(**weighting, coefficients=model.coefficients.tolist(), doubt=doubt)

    def fit(self, read: Read) -> DropoutFit:
        return cast(DropoutFit, read(self))

    def phase_two(self, read: Read) -> PhaseTwo:
        phase_two = super().phase_two(read)
        fitted = replace(self._unfitted(phase_two), coefficients=np.array(self.fit(read).coefficients))
        return replace(phase_two, dropout=fitted)

    def follow_up_doubt(self, read: Read) -> str:
        return super().follow_up_doubt(read) or self.fit(read).doubt

    def _marker(self, times: Times, weights: Array) -> Array:
        """Its values, less any drift with the date. Late entrants are censored early whatever their titres."""
        a = tamed(self.a)
        return a - left_out_fit(a, hinge_basis(times.entry[:, None]), [], weights) if times.calendar else a

    def _unfitted(self, phase_two: PhaseTwo) -> Retention:
        """The cohort's model, among those assayed and with terms for the marker."""
        cohort = phase_two.retention
        assert cohort
        times = cohort.times.take(self.measured)
        terms, weights = (
            rich_basis(self._marker(times, phase_two.weights)[:, None], times.censored * 1.0, times.censored.sum()),
            phase_two.weights,
        )
        precision = np.append(cohort.precision, CENSORING_PRIOR.of(terms.bends) ** -2.0)
        return Retention(
            times=times,
            X=np.column_stack([cohort.X[self.measured], terms.values]),
            coefficients=np.zeros(len(precision)),
            precision=precision,
            truncate=cohort.truncate,
            offset=np.broadcast_to(cohort.offset, len(self.measured))[self.measured],
            # The priors are set beside what phase two is worth as a sample.
            stands_for=weights * effective_size(weights) / weights.sum(),
        )
