"""Turn an expression's text into a tree. Python's parser reads it, and nothing is executed."""

import ast
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ssi.cells.spelling import shown
from ssi.derived.expression import AMONG, COLUMN, DAY, NUMBER, TEXT, Expression

Kind = Literal["number", "condition", "date", "category", "text"]

_LONGEST, _DEEPEST = 2_000, 40
_QUOTED = re.compile(r"""('[^']*'|"[^"]*")|`([^`]+)`""")
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%", ast.Pow: "**"}
_PLAIN = ("abs", "floor", "round", "sqrt", "log", "exp")
FUNCTIONS = ("min", "max", *_PLAIN, "date", "year", "month", "days_since")
_HOW_TO_USE = {
    "date": "Subtract two dates, or use days_since(), year() or month()",
    "category": "Compare it with a level in quotes, as in: kind == 'card'",
    "text": "Text can be a category's level, as in: 'low' if x < 5 else 'high'",
}


class Typed(NamedTuple):
    expression: Expression
    kind: Kind


class UnknownColumnError(ValueError):
    """Its one argument is the name."""


def parse(text: str, kinds: Mapping[str, Kind], decided: str | None) -> Typed:
    """Parse `text`, which may read the columns in `kinds`. Raise a ValueError that says why not."""
    tree, names = _syntax(text)
    parser = _Parser(kinds, names, decided)
    return parser.of_kind(tree, "number", "condition", "text")


def names_in(text: str) -> set[str]:
    """Return every name that `text` uses, except those of functions."""
    tree, names = _syntax(text)
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    used = (
        node for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in called
    )
    return {names.get(node.id, node.id) for node in used}


def _syntax(text: str) -> tuple[ast.expr, dict[str, str]]:
    """Return the syntax tree, and the name in backticks that each placeholder stands for."""
    names: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        if match[2] is None:
            return match[0]
        names[name := f"__{len(names)}__"] = match[2]
        return name

    if len(text) > _LONGEST:
        raise ValueError(f"it has over {_LONGEST:,} characters. Split it into several columns")
    try:
        tree = ast.parse(_QUOTED.sub(placeholder, " ".join(text.split())), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            f"{shown(text)} is not an expression. Equality is ==, and a name with spaces or "
            "signs goes in backticks, as in `Monthly income` / 12"
        ) from None
    level: list[ast.AST] = [tree]
    for _ in range(_DEEPEST):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise ValueError("it is too deeply nested. Split it into several columns")
    return tree, names


def _node(operation: str, *arguments: Expression) -> Expression:
    return Expression(operation, arguments)


def _number(value: float) -> Expression:
    return Expression(NUMBER, number=float(value))


def _negated(condition: Expression) -> Expression:
    return _node("-", _number(1), condition)


@dataclass(frozen=True)
class _Parser:
    kinds: Mapping[str, Kind]
    names: Mapping[str, str]
    decided: str | None

    def of_kind(self, node: ast.expr, *kinds: Kind) -> Typed:
        typed = self._typed(node)
        if typed.kind not in kinds:
            advice = _HOW_TO_USE.get(typed.kind, f"A {kinds[0]} is needed there")
            raise self._refusal(node, f"is a {typed.kind}. {advice}")
        return typed

    def _amount(self, node: ast.expr) -> Expression:
        return self.of_kind(node, "number", "condition").expression

    def _test(self, node: ast.expr) -> Expression:
        return self.of_kind(node, "condition").expression

    def _typed(self, node: ast.expr) -> Typed:
        match node:
            case ast.Constant(value=str(text)) if text.strip():
                return Typed(Expression(TEXT, texts=(text,)), "text")
            case ast.Constant(value=int(value) | float(value)) if abs(value) < 1e300:
                return Typed(_number(value), "number")
            case ast.Constant(value=None):
                return Typed(_number(math.nan), "number")
            case ast.Name(id=name):
                return self._column(self.names.get(name, name))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return Typed(_node("-", _number(0), self._amount(operand)), "number")
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return Typed(_negated(self._test(operand)), "condition")
            case ast.BinOp(left=left, op=ast.Sub(), right=right):
                return Typed(_node("-", *self._alike(left, right)), "number")
            case ast.BinOp(left=left, op=ast.FloorDiv(), right=right):
                return Typed(
                    _node("floor", _node("/", *map(self._amount, (left, right)))), "number"
                )
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                amounts = map(self._amount, (left, right))
                return Typed(_node(_ARITHMETIC[type(op)], *amounts), "number")
            case ast.BoolOp(op=op, values=values):
                word = "and" if isinstance(op, ast.And) else "or"
                return Typed(_folded(word, list(map(self._test, values))), "condition")
            case ast.Compare(left=left, ops=ops, comparators=rights):
                pairs = list(map(self._comparison, [left, *rights], ops, rights))
                return Typed(_folded("and", pairs), "condition")
            case ast.IfExp(test=test, body=then, orelse=otherwise):
                return self._choice(test, then, otherwise)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in FUNCTIONS:
                return self._call(node, name, arguments)
        raise self._refusal(
            node,
            "is not allowed. Use + - * / // % **, comparisons, and, or, not, 'A if TEST else B' "
            f"and the functions {', '.join(FUNCTIONS)}",
        )

    def _column(self, name: str) -> Typed:
        if name not in self.kinds:
            raise UnknownColumnError(name)
        if name == self.decided:
            return Typed(_number(0), "date")
        column, kind = Expression(COLUMN, column=name), self.kinds[name]
        # A record holds a date as the days before the decision.
        return Typed(_node("-", _number(0), column) if kind == "date" else column, kind)

    def _alike(self, left: ast.expr, right: ast.expr) -> tuple[Expression, Expression]:
        """Return two dates, or else two numbers."""
        first, second = sides = self._typed(left), self._typed(right)
        for node, side in zip((left, right), sides, strict=True):
            if side.kind not in ("number", "condition") and not first.kind == second.kind == "date":
                self._amount(node)
        return first.expression, second.expression

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Expression:
        if isinstance(op, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            is_list = isinstance(op, ast.In | ast.NotIn)
            if is_list != isinstance(right, ast.List | ast.Tuple | ast.Set):
                raise self._refusal(right, "does not fit here. Write x == 'a', or x in ('a', 'b')")
            among = self._among(left, getattr(right, "elts", None) or [right])
            return among if isinstance(op, ast.Eq | ast.In) else _negated(among)
        if isinstance(op, ast.Is | ast.IsNot):
            raise self._refusal(left, "cannot be tested with 'is'. A gap in a column gives a gap")
        smaller, larger = (left, right) if isinstance(op, ast.Lt | ast.LtE) else (right, left)
        return _node(
            "<" if isinstance(op, ast.Lt | ast.Gt) else "<=", *self._alike(smaller, larger)
        )

    def _among(self, left: ast.expr, values: list[ast.expr]) -> Expression:
        if (tested := self._typed(left)).kind != "category":
            return _folded("or", [_node("==", *self._alike(left, value)) for value in values])
        texts = []
        for value in values:
            if not (isinstance(value, ast.Constant) and isinstance(value.value, str | int)):
                raise self._refusal(
                    value, f"is not a level of {self._text(left)}. Put it in quotes"
                )
            texts.append(str(value.value))
        return Expression(AMONG, column=tested.expression.column, texts=tuple(texts))

    def _choice(self, test: ast.expr, *branches: ast.expr) -> Typed:
        typed = [self.of_kind(branch, "number", "condition", "text") for branch in branches]
        kinds = {one.kind for one in typed if not math.isnan(one.expression.number)}
        if "text" in kinds and len(kinds) > 1:
            raise self._refusal(test, "chooses between a text and a number")
        expression = _node("if", self._test(test), *(one.expression for one in typed))
        return Typed(expression, kinds.pop() if len(kinds) == 1 else "number")

    def _call(self, call: ast.expr, name: str, arguments: list[ast.expr]) -> Typed:
        match name, arguments:
            case "min" | "max", [_, _, *_]:
                return Typed(_folded(name, list(map(self._amount, arguments))), "number")
            case _, [number] if name in _PLAIN:
                return Typed(_node(name, self._amount(number)), "number")
            case "days_since", [date]:
                return Typed(
                    _node("-", _number(0), self.of_kind(date, "date").expression), "number"
                )
            case "year" | "month", [date]:
                day = _node("+", self.of_kind(date, "date").expression, self._decision(call))
                return Typed(_node(name, day), "number")
            case "date", [_, _, _]:
                day = _node(name, *map(self._amount, arguments))
                return Typed(_node("-", day, self._decision(call)), "date")
        takes = {
            "min": "two or more values",
            "max": "two or more values",
            "date": "year, month, day",
        }
        raise self._refusal(call, f"is wrong: {name}() takes {takes.get(name, 'one value')}")

    def _decision(self, call: ast.expr) -> Expression:
        if self.decided is None:
            raise self._refusal(call, "needs 'decided', the day from which a record's dates count")
        return Expression(DAY, column=self.decided)

    def _text(self, node: ast.expr) -> str:
        return shown(
            re.sub(r"__\d+__", lambda name: self.names.get(name[0], name[0]), ast.unparse(node))
        )

    def _refusal(self, node: ast.expr, problem: str) -> ValueError:
        return ValueError(f"{self._text(node)} {problem}")


def _folded(operation: str, parts: list[Expression]) -> Expression:
    """Combine any number of parts in pairs. Halving keeps a long list shallow."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return _node(operation, _folded(operation, parts[:half]), _folded(operation, parts[half:]))
