"""Data at any address that fsspec opens. An address may hold a secret, so none is repeated whole."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from txshift.errors import StudyError
from txshift.limits import Limits, check_size

PIECE = 2**24  # bytes


def is_address(path: str) -> bool:
    return bool(re.match(r"([a-z0-9]+::)*[a-z][a-z0-9+.-]+://", path, re.IGNORECASE))


def without_secrets(path: str) -> str:
    """Less any user, password and query, where signed links keep their signature."""
    return re.sub(r"\?.*", "", re.sub(r"(?<=://)[^/]*@", "", path)) if is_address(path) else path


def file_name(address: str) -> str:
    """In a chain such as zip://a.csv::s3://b/c.zip, the first that has one."""
    return next(it for it in without_secrets(address).split("::") if "://" in it).rsplit("/", 1)[-1]


def download(address: str, limits: Limits, key: str) -> bytes:
    """It stops at the size limit, whatever size the server claims."""
    content = bytearray()
    with _file_system(address, key) as (system, path), system.open(path, "rb") as stream:
        while piece := stream.read(PIECE):
            content += piece
            check_size(len(content), file_name(address), limits)
    return bytes(content)


def version(address: str, key: str) -> str:
    """It changes with the file, as far as its server says."""
    with _file_system(address, key) as (system, path):
        about = system.info(path)
    return repr([about.get(it) for it in ("size", "ETag", "etag", "mtime", "LastModified")])


@contextmanager
def _file_system(address: str, key: str) -> Iterator[tuple[Any, str]]:
    from fsspec import url_to_fs

    where = f"{without_secrets(address)} (key {key!r})"
    try:
        system, path = url_to_fs(address)
        system.invalidate_cache()  # a script may read a growing file again
        yield system, path
    except StudyError:
        raise
    except ImportError as error:
        raise StudyError(f"{where} needs another package. {error}") from None
    except Exception as error:  # each driver has errors of its own, whose words may quote the address
        raise StudyError(
            f"{where} cannot be read ({type(error).__name__}). Check the address, and that credentials are where its "
            "own tools look for them, such as AWS_ACCESS_KEY_ID or ~/.aws."
        ) from None
