"""rdata's parser, with what it lacks or gets wrong made good."""

import re
import warnings
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType, parse_data
from rdata.parser._parser import BYTECODE_SPECIAL_SET
from rdata.parser._xdr import ParserXDR

XDR = re.compile(rb"(RDX[23]\n)?X\n")
UNBOUND, BASE_NAMESPACE, PACKAGE = 252, 250, 248
TYPE_BITS = 0xFF


def parse_r(raw: bytes) -> RObject:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of the file's ending, and of tags on objects that are not data
        if start := XDR.match(raw):
            data = memoryview(raw)[start.end() :]
            return _Parser(data, expand_altrep=True, altrep_constructor_dict=COMPACT_FORMS).parse_all().object
        return parse_data(raw, altrep_constructor_dict=COMPACT_FORMS).object


class _Parser(ParserXDR):
    """Functions, fitted models and raw vectors hold objects that rdata lacks. Each is read as one laid out alike."""

    at_header = False

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        self.at_header = info_int is None or RObjectType(info_int) not in BYTECODE_SPECIAL_SET
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    def parse_int(self) -> int:
        value, is_header, self.at_header = super().parse_int(), self.at_header, False
        if not is_header:
            return value
        if value in (UNBOUND, BASE_NAMESPACE):
            return RObjectType.NILVALUE.value
        if value & TYPE_BITS == RObjectType.RAW.value:
            return value & ~TYPE_BITS | RObjectType.CHAR.value
        return RObjectType.NAMESPACE.value if value == PACKAGE else value


def _integer_sequence(state: RObject) -> tuple[Any, Any]:
    """rdata's own stops short when counting down, as n:1 does."""
    count, start, step = map(int, state.value)
    return DEFAULT_ALTREP_MAP[b"compact_intseq"](state)[0], (start + step * np.arange(count)).astype(np.int32)


def _numbers_as_text(state: RObject) -> tuple[Any, Any]:
    """R writes an integer in full and a double to 15 digits. rdata's own writes 100000L as 1e+05, and fails on NA."""
    numbers, penalty = state.value
    values = np.ma.filled(numbers.value.astype(float), np.nan)
    numbers.value, is_integer = np.array([float(f"{it:.15g}") for it in values]), numbers.info.type is RObjectType.INT
    if is_integer:
        penalty.value = np.array([np.iinfo(np.int32).max])  # against an exponent
    info, texts = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for at in np.flatnonzero(np.isnan(values)):
        texts[at].value = None
    return info, texts


COMPACT_FORMS = {**DEFAULT_ALTREP_MAP, b"compact_intseq": _integer_sequence, b"deferred_string": _numbers_as_text}
