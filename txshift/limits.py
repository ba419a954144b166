"""Limits far above any real trial, so that a wrong or hostile file is refused before it fills memory."""

from txshift.errors import StudyError

LIMITS = {
    "bytes": 256 * 2**20,
    "rows": 1_000_000,
    "columns": 20_000,
    "cells": 25_000_000,
    "markers": 2_000,
    "shifts": 101,
    "bytes of YAML": 2**20,
    "levels of nesting": 20,
    "YAML values": 100_000,
}


def check_limit(what: str, amount: int, where: str, remedy: str) -> None:
    if amount > LIMITS[what]:
        raise StudyError(f"{where} has more than {LIMITS[what]:,} {what}, the most that txshift reads. {remedy}")


def check_size(size: int, where: str) -> None:
    check_limit("bytes", size, where, "Export only the rows and columns that the study needs.")


def check_shape(rows: int, columns: int, where: str) -> None:
    check_limit("rows", rows, where, "Export only the participants and visits that the study needs.")
    check_limit("columns", columns, where, "Export only the columns that the study needs.")
    check_limit("cells", rows * columns, where, "Export only the rows and columns that the study needs.")
