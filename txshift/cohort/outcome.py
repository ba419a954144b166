"""The outcome column as a binary or continuous response. A blank is a loss to follow-up, never a non-case."""

import numpy as np

from txshift.errors import StudyError, listing
from txshift.estimation.data import Response
from txshift.reading.column import FLAGS, Column
from txshift.study.model import Outcome


def read_outcome(column: Column, settings: Outcome) -> Response:
    where = f"{column.file}, column {column.name!r}"
    name_the_case = f"Say which value is a case, as in `outcome: {{column: {column.name}, case: …}}`"
    levels, counts = np.unique(column.tokens[column.present], return_counts=True)
    if not len(levels):
        raise StudyError(f"{where}: the outcome is blank for everyone. Check the column and `include`.")
    if settings.case is not None:
        if len(levels) > 2:
            raise StudyError(f"{where}: a binary outcome has two values, but this has {listing(levels)}. Recode it.")
        cases = column.matches([settings.case], "outcome.case")
        return Response(np.where(column.present, cases, np.nan), column.name, True)
    as_flags = np.array([level in FLAGS or column.labels.get(level) in FLAGS for level in levels])
    if settings.type != "continuous":
        if len(levels) == 2 and not as_flags.all():
            raise StudyError(f"{where}: the outcome is coded {'/'.join(levels)}, not 0/1. {name_the_case}.")
        # A few other values among 0s and 1s are far likelier codes or typos than measurements.
        if settings.type == "binary" or counts[as_flags].sum() > 0.8 * counts.sum() or len(levels) < 5:
            remedy = "Leave unknown outcomes blank. For a measurement, give `outcome: {column: …, type: continuous}`."
            return Response(column.flags(remedy), column.name, True)
    return Response(column.numbers(), column.name, False)


def check_varies(outcome: Response, column: Column) -> None:
    known = outcome.values[outcome.observed]
    if not len(known) or np.ptp(known) == 0:
        problem = "has no cases" if outcome.binary and not known.any() else "does not vary"
        raise StudyError(
            f"{column.file}, column {column.name!r}: the outcome {problem} among the {len(outcome.values):,} "
            "participants analysed. Check `outcome`, `include` and `arm`."
        )
