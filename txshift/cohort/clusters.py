"""The study's `cluster`: who shares a household or a village."""

import numpy as np

from txshift.arrays import Array
from txshift.errors import StudyError
from txshift.reading.joining import Joined
from txshift.study.model import Study


def read_clusters(study: Study, data: Joined) -> Array | None:
    """A number for each participant's, or None if nobody shares one."""
    if study.cluster is None:
        return None
    column = data.column(study.cluster, "cluster")
    if not column.present.all():
        column.refuse(~column.present, "the cluster is blank", "Give anyone who is alone a cluster of their own.")
    names, codes = np.unique(column.tokens, return_inverse=True)
    if len(names) < 3:
        raise StudyError(
            f"{column.file}, column {column.name!r} (key 'cluster'): errors cannot be estimated from {len(names)} "
            "clusters. Make a few sites a covariate instead."
        )
    return codes if len(names) < len(codes) else None
