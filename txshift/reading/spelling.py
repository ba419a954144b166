"""Which spellings of a label or an id are one value, and which are several."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

FLAGS = {"yes": 1, "y": 1, "true": 1, "t": 1, "1": 1, "no": 0, "n": 0, "false": 0, "f": 0, "0": 0}
SEXES = ("m", "f")
STRAY_MARKS = ".,;:'\"`´ "
WHOLE_NUMBER = re.compile(r"(-?)0*(\d+)(\.0+|,00?)?")
# A spelling is a slip if it is in fewer cells than this, or in a smaller share of the cells of its usual spelling.
FEWEST_MEANT, LEAST_SHARE_MEANT = 3, 0.01


def tidy(text: object) -> str:
    """Text without stray spaces or invisible characters."""
    if not (isinstance(text, str) and text.isascii()):
        text = unicodedata.normalize("NFC", str(text)).replace("\u200b", "").replace("\ufeff", "").replace("−", "-")
    return " ".join(text.split())


def fold(text: object) -> str:
    """Text with letter case and stray spaces removed, for comparing headers, labels and ids."""
    return tidy(text).casefold()


def token(value: object) -> str:
    """One spelling for a label or an id: 7, 7.0 and '007' are all '7'."""
    text = fold(int(value) if isinstance(value, bool | np.bool_) else value)
    whole = WHOLE_NUMBER.fullmatch(text)
    return whole[1] + whole[2] if whole else text


@dataclass(frozen=True)
class Spelling:
    """One column's exceptions to `token`, in folded text."""

    apart: frozenset[str] = frozenset()  # where letter case tells values apart
    strays: Mapping[str, str] = field(default_factory=dict)  # each slip of punctuation or width, and what it stands for

    def token(self, value: object) -> str:
        plain = token(value)
        return tidy(value) if plain in self.apart else self.strays.get(plain, plain)

    def label(self, text: str) -> str:
        """As `token`, but a label that looks like a number keeps its zeros."""
        return fold(text) if self.token(text) == token(text) else self.token(text)


def by_fold(texts: Iterable[str]) -> dict[str, Counter[str]]:
    """How often each spelling occurs, grouped by its folded form. Text without letters has one spelling."""
    groups: dict[str, Counter[str]] = {}
    for text, count in Counter(texts).items():
        if any(map(str.isalpha, text)):
            groups.setdefault(fold(text), Counter())[tidy(text)] += count
    return groups


def judge(texts: Iterable[str]) -> Spelling:
    """Letter case means nothing in a word such as Lima. In a code such as Aa it does, unless it is a slip."""
    groups = by_fold(texts)
    apart = frozenset(text for text, group in groups.items() if _several_meant(group) and _is_code(text))
    usual = {text: unicodedata.normalize("NFKC", text).strip(STRAY_MARKS) for text in groups}
    strays = {
        text: meant
        for text, meant in usual.items()
        if meant in groups and meant not in apart and _is_slip(groups[text].total(), groups[meant].total())
    }
    return Spelling(apart, strays)


def _is_slip(count: int, usual: int) -> bool:
    return count < min(usual, max(FEWEST_MEANT, LEAST_SHARE_MEANT * usual))


def _several_meant(group: Counter[str]) -> bool:
    return sum(not _is_slip(count, max(group.values())) for count in group.values()) > 1


def _is_code(text: str) -> bool:
    """Its letters come one or two at a time, or in pairs as the alleles of 'aabb' do."""
    runs = re.findall(r"[^\W\d_]+", text)
    return text not in (*FLAGS, *SEXES) and all(len(run) < 3 or run[::2] == run[1::2] for run in runs)


def commonest(texts: Iterable[str]) -> str:
    """Ties go by the alphabet, so that the order of rows changes nothing."""
    counts = Counter(map(tidy, texts))
    return min(counts, key=lambda text: (-counts[text], text))


def count_merged(texts: Iterable[str], spelling: Spelling) -> int:
    """How many of `texts` are read as a commoner spelling. Yes and YES need no telling."""
    levels: dict[str, list[int]] = {}
    for text, group in by_fold(texts).items():
        if text not in spelling.apart and text not in FLAGS:
            levels.setdefault(spelling.token(text), []).extend(group.values())
    return sum(sum(counts) - max(counts) for counts in levels.values())
