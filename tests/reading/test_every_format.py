"""An awkward table, written in every format, gives one result."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st
from support import STUDY, write_study
from writers import WRITERS, as_factors

from txshift.digests import digest
from txshift.pipeline.preparation import prepare_file, prepare_frame
from txshift.study.model import Study

N = 120
SITES = ["São Paulo", "Zürich", "東京", "Côte d'Ivoire", "a, b; c", 'the "Bay"', "None", "Łódź"]
GENES = [("AA", "Aa", "aa"), ("AaBb", "AABB", "aabb"), ("C", "c", "Ab")]
HUNDREDTHS = st.integers(1, 99).map(lambda it: it / 100)


def make_table(draw, sites, genes, floor, cut, blanks):
    """Values sit exactly on the floor and on the filter's bound, and neither is exact in binary."""
    rng = np.random.default_rng(draw)
    y = np.arange(N) % 4 == 0
    marker = np.maximum(floor + rng.normal(0.5, 0.6, N), floor).round(3)
    return pd.DataFrame(
        {
            "id": np.arange(1000, 1000 + N, dtype=np.int32),
            "score": np.where(np.arange(N) < 10, cut - 0.01, cut + rng.integers(0, 4, N) / 10).round(2),
            "site": pd.Series(rng.choice(sites, N)).mask(rng.random(N) < blanks),
            "gene": rng.permutation(np.resize(genes, N)),
            "A": np.where(y | (rng.random(N) < 0.6), marker, np.nan),
            "Y": y.astype(np.int32),
        }
    )


def what_is_fitted(analysis):
    cohort, marker = analysis.cohort, analysis.cohort.markers["A"]
    arrays = [
        cohort.vaccine.covariates.values,
        cohort.vaccine.outcome.values,
        marker.assay.values,
        marker.design.measured,
    ]
    return (
        digest([*arrays, marker.policy]),
        dict(cohort.vaccine.covariates.levels),
        cohort.counts,
        cohort.notes,
        marker.notes,
    )


@seed(0)
@settings(max_examples=8, deadline=None, database=None, phases=[Phase.generate])
@given(
    draw=st.integers(0, 1000),
    sites=st.lists(st.sampled_from(SITES), min_size=2, max_size=4, unique=True),
    genes=st.sampled_from(GENES),
    floor=HUNDREDTHS,
    cut=HUNDREDTHS,
    blanks=st.sampled_from([0.2, 0.02, 0]),
    precision=st.sampled_from(["float32", "float64"]),
)
def test_one_table_in_every_format_gives_one_result(draw, sites, genes, floor, cut, blanks, precision):
    table = make_table(draw, sites, genes, floor, cut, blanks)
    study = {
        "covariates": ["score", "site", "gene"],
        "include": {"score": {"min": cut}},
        "markers": [{"column": "A", "floor": floor, "transform": "log10"}],
        "shift": {"deltas": [0, 0.3], "policy": "responders"},
    }
    analysis = prepare_frame(table, Study(**STUDY | study))
    assert len(analysis.cohort.ids) == N - 10 and set(analysis.cohort.vaccine.covariates.levels["gene"]) == set(genes)
    expected, stored = what_is_fitted(analysis), table.astype({"score": precision, "A": precision})
    for frame in (stored, pa.table(stored), pl.from_pandas(stored), pl.from_pandas(as_factors(stored))):
        assert what_is_fitted(prepare_frame(frame, Study(**STUDY | study))) == expected, type(frame)
    with TemporaryDirectory() as folder:
        for name, write in WRITERS.items():
            write(stored, Path(folder) / name)
            assert what_is_fitted(prepare_file(write_study(Path(folder), data=name, **study), None)) == expected, name
