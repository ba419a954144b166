"""Data at an address."""

import json
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pytest
from support import analyse, assert_same_numbers, make_trial, write_study

import txshift
from txshift.errors import StudyError
from txshift.limits import LIMITS
from txshift.pipeline.preparation import prepare_file
from txshift.reading.remote import download

TRIAL = make_trial()


def test_a_signed_link_is_read_and_its_secrets_are_in_no_result_or_error(tmp_path):
    pytest.importorskip("aiohttp")
    TRIAL.to_parquet(tmp_path / "trial.parquet")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        link = f"http://me:hush@127.0.0.1:{server.server_port}/{{}}.parquet?signature=hush"
        result = txshift.estimate(write_study(tmp_path, data=link.format("trial")))
        with pytest.raises(StudyError, match=r"gone\.parquet.*cannot be read") as error:
            txshift.estimate(write_study(tmp_path, data=link.format("gone")))
        server.shutdown()
    assert_same_numbers(result, analyse(TRIAL))
    assert "trial.parquet" in result.manifest["inputs"] and "hush" not in json.dumps(result.manifest) + str(error.value)


def test_a_file_in_an_archive_is_read_and_a_change_is_seen(tmp_path):
    def write(trial):
        with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
            archive.writestr("trial.csv", trial.to_csv(index=False))

    write(TRIAL)
    analysis = prepare_file(write_study(tmp_path, data=f"zip://trial.csv::{(tmp_path / 'all.zip').as_uri()}"), None)
    assert len(analysis.cohort.ids) == len(TRIAL) and analysis.is_current()
    write(TRIAL[:400])
    assert not analysis.is_current()


def test_the_size_limit_holds():
    fsspec.filesystem("memory").pipe("large.csv", bytes(2000))
    with pytest.raises(StudyError, match="more than 1,000 bytes"):
        download("memory://large.csv", LIMITS | {"bytes": 1000}, "data")
