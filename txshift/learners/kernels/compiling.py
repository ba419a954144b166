"""Compile a kernel, and keep the machine code until any file of this folder changes."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])
SOURCES = sorted(Path(__file__).parent.glob("*.py"))
DIGEST = hashlib.sha256(b"".join(file.read_bytes() for file in SOURCES)).hexdigest()[:12]


def kernel(function: Function, fastmath: bool = False) -> Function:
    # A kernel's machine code includes the kernels that it calls, but numba watches only its own file.
    # numba names its cache files for the function, so a name with the digest never finds stale code.
    function.__qualname__ += f"_{DIGEST}"
    try:
        compiled = njit(cache=True, nogil=True, fastmath=fastmath)(function)
    except RuntimeError:  # no folder can be written to, so each process compiles for itself
        compiled = njit(nogil=True, fastmath=fastmath)(function)
    return cast(Function, compiled)


def fast_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they use vector instructions."""
    return kernel(function, fastmath=True)
