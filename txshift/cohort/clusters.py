"""The study's `cluster`: who shares a household or a village."""

import pandas as pd

from txshift.arrays import Array
from txshift.errors import StudyError
from txshift.reading.joining import Joined
from txshift.study.model import Study


def read_clusters(study: Study, data: Joined) -> Array | None:
    """A number for each participant's, or None if nobody shares one.

    Folds are dealt by these numbers, so they follow the order of the participants, and not that of the labels.
    """
    if study.cluster is None:
        return None
    column = data.column(study.cluster, "cluster")
    if not column.present.all():
        column.refuse(~column.present, "the cluster is blank", "Give anyone who is alone a cluster of their own.")
    codes, names = pd.factorize(column.tokens)
    if len(names) < 3:
        raise StudyError(
            f"{column.file}, column {column.name!r} (key 'cluster'): errors cannot be estimated from {len(names)} "
            "clusters. Make a few sites a covariate instead."
        )
    return codes if len(names) < len(codes) else None
