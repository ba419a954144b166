"""What a formula says: the columns that it names, and the values that it compares them with."""

import ast
import keyword
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from formulaic import Formula
from formulaic.parser.types import Factor

from txshift.learners.presets import QUOTED

MODULES = ("np", "contr")  # that formulaic provides
COMPARING_CALLS = ("isin", "eq", "ne", "equal", "not_equal")


class Uses(NamedTuple):
    names: frozenset[str]
    comparisons: tuple[tuple[str, Any], ...]  # (name, a value that it is tested to be or not to be)
    in_arithmetic: frozenset[str]


def identifiers_for(names: Iterable[str]) -> dict[str, str]:
    """A distinct Python name for each column, since formulaic would read `risk.score` as an attribute of `risk`."""
    distinct = list(dict.fromkeys(names))
    identifiers = {name: name for name in distinct if name.isidentifier() and not keyword.iskeyword(name)}
    for name in (it for it in distinct if it not in identifiers):
        identifier = "_" + re.sub(r"\W", "_", name, flags=re.ASCII)
        while identifier in identifiers.values():
            identifier += "_"
        identifiers[name] = identifier
    return identifiers


def right_side(formula: str, identifiers: dict[str, str]) -> str:
    """With columns under their `identifiers`. Each stage knows its own response, so a left side is not used."""

    def renamed(match: re.Match[str]) -> str:
        if match[0].startswith("`"):
            return identifiers.get(match[0][1:-1], match[0])
        column = match[0]
        while column and column not in identifiers:  # as in risk.score.abs()
            column = column.rpartition(".")[0]
        return identifiers[column] + match[0].removeprefix(column) if column else match[0]

    return re.sub(rf"{QUOTED}|(?<![\w.])[^\W\d][\w.]*", renamed, formula.split("~")[-1])


def uses_of(side: str) -> Uses:
    terms = Formula(re.sub(r"(?<![\w.)\]])\.(?![\w.])", "1", side))
    factors = [factor for term in terms for factor in term.factors]
    names = {it.expr for it in factors if it.eval_method is Factor.EvalMethod.LOOKUP}
    code = [it.expr for it in factors if it.eval_method is Factor.EvalMethod.PYTHON]
    names |= {name for expression in code for name in re.findall("`([^`]*)`", expression)}
    nodes = [node for expression in code for node in ast.walk(ast.parse(re.sub("`[^`]*`", "np", expression)))]
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    names |= _names(node for node in nodes if node not in called) - {*MODULES, "float", "int", "bool"}
    operands = (it for node in nodes for it in _operands(node))
    return Uses(frozenset(names), tuple(pair for node in nodes for pair in _compared(node)), _names(operands))


def _names(nodes: Iterable[ast.AST]) -> frozenset[str]:
    return frozenset(node.id for node in nodes if isinstance(node, ast.Name))


def _operands(node: ast.AST) -> list[ast.expr]:
    """What `node` takes as numbers. Of the functions, only C takes a factor."""
    if isinstance(node, ast.BinOp):
        return [node.left, node.right]
    return node.args if isinstance(node, ast.Call) and _names([node.func]) != {"C"} else []


def _compared(node: ast.AST) -> Iterator[tuple[str, Any]]:
    sides: list[ast.expr] = []
    if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq | ast.In | ast.NotIn):
        sides = [node.left, *node.comparators]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr in COMPARING_CALLS:
        sides = [node.func.value, *node.args]
    for name in sorted(_names(sides)):
        yield from ((name, value) for side in sides for value in _literals(side))


def _literals(node: ast.expr) -> list[Any]:
    try:
        value = ast.literal_eval(node)
    except ValueError:
        return []
    return list(value) if isinstance(value, list | tuple | set) else [value]
